"""The differences between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

from importlib.metadata import version

# PyTensor 3 renamed the method that gives an op's vector-Jacobian product.
GRADIENT_METHOD = "pullback" if int(version("pytensor").split(".")[0]) >= 3 else "L_op"
