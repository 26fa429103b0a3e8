"""A PEtab problem as the analysis sees it: a model, parameters and a likelihood."""
