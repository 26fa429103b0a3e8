"""The three SEIR models of Gudina et al. (Lancet Global Health 2021), and their data."""
