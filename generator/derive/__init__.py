"""From a country and settings to the numbers of one model: bands, curves, dates and targets."""
