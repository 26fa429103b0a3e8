"""From a density to optima and to converged draws. Nothing here knows an engine or a model."""
