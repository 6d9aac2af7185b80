"""The command line, in a process that does not outlive the app: `child LOCK WORD...`.

The app holds the lock, and the system frees it however the app ends.
"""

import runpy
import sys
import threading
from contextlib import suppress

import psutil
from filelock import FileLock


def family(process: psutil.Process) -> list[psutil.Process]:
    """A process and its descendants, each suspended before it can start one more."""
    try:
        process.suspend()
        return [process, *(held for child in process.children() for held in family(child))]
    except psutil.Error:  # it has ended; Windows then denies access
        return []


def _end_with_app(lock: str) -> None:
    own = psutil.Process()
    with FileLock(lock).acquire(poll_interval=0.25):
        for process in [*(p for child in own.children() for p in family(child)), own]:
            with suppress(psutil.Error):
                process.kill()


if __name__ == "__main__":
    threading.Thread(target=_end_with_app, args=[sys.argv.pop(1)], daemon=True).start()
    runpy.run_module("bayesmethane", run_name="__main__")
