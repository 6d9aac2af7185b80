"""Until nuts.py imports the compiler itself."""

from bayesmethane.sampling.compiler import compiled_model as compiled_model
