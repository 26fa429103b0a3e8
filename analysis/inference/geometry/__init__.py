"""Coordinates in which the posterior is nearly a standard normal, where samplers move best.

A sampler's *position* becomes a *point* through a linear map, a `Warp` of the loose parameters
and a `Ridge` for the tight ones. Each is an exact change of variables, so a poor fit costs time
and never correctness.
"""
