"""Campbell and Gustafson's synthesis of infection fatality rates."""
