"""What each kind of analysis adds to the fit of one recording."""

from dataclasses import dataclass, field
from importlib import import_module

from bayesmethane.arrays import Draws, Flags
from bayesmethane.messages import Messages
from bayesmethane.model.problem import Problem


@dataclass(frozen=True)
class Details:
    fields: dict[str, object]  # of the summary
    warnings: Messages
    sound: bool = True  # False if those warnings show that the model does not describe the data
    draws: Draws = field(default_factory=dict)  # to store with the posterior
    unjudged: frozenset[str] = frozenset()  # parameters whose priors the data may contradict


def details(problem: Problem, draws: Draws, sound: Flags, interval: float) -> Details:
    """`draws` has the shape (chain, draw, ...), and `sound` marks the readings that count."""
    analysis = import_module(f"bayesmethane.{problem.kind.analysis}")
    return analysis.details(problem, draws, sound, interval)
