"""Calibrating any PEtab problem, with AMICI behind pyPESTO's own objective."""
