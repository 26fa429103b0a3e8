"""SBML compiled to C: fixed Runge-Kutta steps for several parameter sets at once.

`sbml` reads a model into a `graph` of expressions. `sparsity` finds when each state first fills,
`codegen` writes the C that `solver.c` runs, and `schedule` lays out its steps and tabulates
whatever depends only on time.
"""
