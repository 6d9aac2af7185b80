"""Two solvers with one interface, and the PyTensor op over them.

Each solver is a module with `concentrations`, `forward` and `backward`.
"""

from importlib import import_module
from types import ModuleType

from bayesmethane.errors import choices, refusal

SOLVERS = {"compiled": "compiled", "scipy": "reference"}


def get_solver(name: str) -> ModuleType:
    """Import a solver only when it is used, since that imports Numba."""
    if name not in SOLVERS:
        raise refusal("unknown_solver", name=name, cure=choices(name, SOLVERS))
    return import_module(f"{__name__}.{SOLVERS[name]}")
