"""`bayesmethane app`."""

import argparse
import signal
import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from bayesmethane.errors import refusal

HELP = "open a page in your browser: drop in files, check them, and get the report"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=int, default=0, metavar="N", help="the port (default: any free one)"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    text = "where each finished fit gets a folder for its results (default: here)"
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help=text)


def run(args: argparse.Namespace) -> int:
    if not (find_spec("flask") and find_spec("psutil")):
        raise refusal("app_missing")
    from bayesmethane.app.server import serving

    # Being told to end, or losing the terminal, cleans up as Ctrl-C does.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _stop)
    with suppress(KeyboardInterrupt), serving(args.port, args.out) as (server, address):
        print(f"The page is at {address}")
        print(f"Finished results are kept in {args.out.absolute()}")
        print("Keep this window open. Ctrl-C ends the app and removes the uploads.", flush=True)
        if not args.no_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.serve_forever()
    return 0


def _stop(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the clean-up short
    raise KeyboardInterrupt
