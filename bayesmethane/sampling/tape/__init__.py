"""Any model's log density and gradient, from one piece of machine code.

Compiling a PyMC model through Numba takes about a minute, nearly all of it on the small sums
around the solver. Here those sums are data instead:

    PyMC graph → `translation` → a program of array steps, which is kept on disk
    program + a recording's arrays → `tracing` → a tape of scalar instructions
    tape → `machine`, which runs it forwards for the density and backwards for the gradient
"""
