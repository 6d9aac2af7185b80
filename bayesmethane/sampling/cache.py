"""Until the population's tests import the compiler's own."""

from bayesmethane.sampling.compiler.cache import load_or_store as load_or_store
