"""From parameter sets to daily curves, and from curves to the effects of a scenario."""
