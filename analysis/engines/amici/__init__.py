"""AMICI: adaptive integration with sensitivities, and the judge of the batch engine."""
