"""From files as their publishers give them to the tables of a country folder."""
