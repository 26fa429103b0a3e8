"""The frozen inputs of the school-closure study by Ragonnet et al."""
