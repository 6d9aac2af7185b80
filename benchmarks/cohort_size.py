"""The time and memory of a whole population command, from a cold cache, on a simulated cohort.

python benchmarks/cohort_size.py [--subjects 300]
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from speed import COMMAND, Bench

SIMULATE = "import bayesmethane as bm; bm.simulate_cohort({}, seed=1).to_csv('c.csv', index=False)"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--subjects", type=int, default=30, help="60 %% are non-producers")
    subjects = parser.parse_args().subjects
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        bench.run(sys.executable, "-c", SIMULATE.format(subjects), cache="setup")
        command = (*COMMAND, "population", "c.csv", "--seed", 1, "--json")
        process = bench.run(*command, cache="cold", statuses=(0, 3))
    found = json.loads(process.output)["diagnostics"]
    print(
        f"{subjects} subjects of 361 rows: {process.seconds:.0f} s in all, of which compiling "
        f"{found['compile_s']:.0f} s and sampling {found['sampling_s']:.0f} s; "
        f"{process.megabytes:.0f} MB; R-hat {found['max_r_hat']:.3f}, ESS {found['min_ess']:.0f}, "
        f"{found['divergences']} divergences."
    )


if __name__ == "__main__":
    main()
