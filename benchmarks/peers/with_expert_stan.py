"""Stan with a solver written by hand: the strongest peer."""

from functools import partial

from task import serve
from with_stan import sample

if __name__ == "__main__":
    serve(None, partial(sample, "expert.stan"))
