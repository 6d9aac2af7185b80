"""A file for each cart or analyser whose exports need more than the general rules."""

from importlib import import_module
from inspect import getmembers, isclass
from pkgutil import iter_modules

from bayesmethane.recordings.instruments.interface import Instrument


def recognise(file: str, text: str) -> list[Instrument]:
    """The instruments of this folder whose layout a file has. Most files have none."""
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
    classes = [c for m in modules for _, c in getmembers(m, isclass) if c.__module__ == m.__name__]
    candidates = [kind(file, text) for kind in classes if issubclass(kind, Instrument)]
    return [instrument for instrument in candidates if instrument.recognises()]
