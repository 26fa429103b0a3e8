"""From the study's downloads or a user's folder to one validated `Country`."""
