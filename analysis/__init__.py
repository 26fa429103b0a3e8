"""Simulation, calibration, outcomes and reports."""
