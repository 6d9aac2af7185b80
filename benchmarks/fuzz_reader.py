"""Fuzz the reader with damaged copies of simulated files. Needs the dev extra, and a Unix.

    python benchmarks/fuzz_reader.py [INPUTS] [FIRST_SEED]

Each input has its own seed, so `fuzz_reader.py 1 SEED` repeats one.
"""

import faulthandler
import resource
import sys
import tempfile
import time
import traceback
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "recordings")]

from damage import check, damaged, fixtures  # noqa: E402

HANG_S, MOST_MB = 20, 1000


def main(count: int = 20_000, first: int = 0) -> int:
    read, faults, slowest_s = 0, 0, 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = fixtures(folder)
        for seed in range(first, first + count):
            print(f"seed {seed}", end="\r", file=sys.stderr, flush=True)  # in case of an abort
            path, start = damaged(folder, files, seed), time.process_time()
            faulthandler.dump_traceback_later(HANG_S, exit=True)
            try:
                read += check(path, drop_impossible=seed % 4 == 0)
            except Exception:
                faults += 1
                print(f"seed {seed}, {path.name}: {traceback.format_exc(-2)}", flush=True)
            slowest_s = max(slowest_s, time.process_time() - start)
    faulthandler.cancel_dump_traceback_later()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{count} inputs: {read} read, {count - read - faults} refused, {faults} tracebacks")
    print(f"slowest {slowest_s:.2f} CPU seconds, peak memory {peak_mb:.0f} MB")
    return int(faults > 0 or peak_mb > MOST_MB)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
