"""A target's log density and gradient, for nutpie. Use `compile_target`, and nothing else here.

PyTensor defines the right answer, and runs any model with a user's own code in it. It takes about
a minute to compile one, nearly all of it on the small sums around the solver. So a built-in model
is interpreted instead, with reverse-mode automatic differentiation on a tape (a Wengert list):

    PyMC graph → `translation` → a program of array steps, which `cache` keeps on disk
    program + a recording's arrays → `tracing` → a tape of instructions
    tape → `machine`, which runs it forwards for the density and backwards for the gradient
"""

from bayesmethane.sampling.compiler.nutpie_models import compile_target

__all__ = ["compile_target"]
