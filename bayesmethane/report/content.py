"""What a result says, as plain text and tables that the terminal and the HTML page both show."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from bayesmethane.messages import Message
from bayesmethane.model.parameters import QUANTITIES
from bayesmethane.model.parts.analyser import Gain, SampleLine, Zero
from bayesmethane.model.parts.breathing import SCALE, SensorError, UnsteadyStart
from bayesmethane.model.parts.mixing import MixingChamber
from bayesmethane.model.parts.noise import Noise
from bayesmethane.model.parts.uptake import END, UptakeCurve
from bayesmethane.model.plateaus import usable
from bayesmethane.physiology.parameters import DERIVED
from bayesmethane.recordings.derive import CO2_SD
from bayesmethane.report.numbers import (
    has_limit,
    limits,
    number,
    percent,
    probability,
    span,
    stated,
    unit,
    value,
)
from bayesmethane.results.summary import (
    Estimate,
    Parameters,
    PopulationSummary,
    SingleSummary,
    Summary,
)

METHODS = {"bayes": "Bayesian fit", "ls": "Least squares", "steady": "Steady state"}

_NUISANCES = (Noise, UnsteadyStart, SensorError, MixingChamber, SampleLine, Gain, Zero)
_DETAILS = {q.name for q in DERIVED} | {p.name for part in _NUISANCES for p in part.parameters}
_OF_COURSE = {parameter.name for parameter in UptakeCurve.parameters} - {END}


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    numeric: frozenset[int] = frozenset()  # the columns that align to the right


@dataclass(frozen=True)
class Section:
    """A part of the HTML page."""

    title: str
    text: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)  # name: caption


def prose(summary: Summary) -> Callable[..., str]:
    """A function from a code in messages/report.toml, and any values, to its words for this fit."""
    estimates = {name: stated(p, summary.interval) for name, p in summary.parameters.items()}
    return partial(Message, fit=summary, width=percent(summary.interval), stated=estimates)


def about_mu(summary: Summary) -> str:
    shown = "Breath shows only the uptake, which is mu × production"
    if "mu" not in summary.parameters:
        mu = summary.fixed["mu"].value
        return f"{shown}. Production takes mu as exactly {mu:g}, though mu is poorly known."
    line = f"{shown}, so production is only as certain as mu, the share that is absorbed."
    if paper := summary.parameters.get("k_pr_gut_at_paper_mu"):
        return f"{line} At the paper's mu of 0.2 it is {stated(paper, summary.interval)}."
    return line


def advice(summary: SingleSummary, share: str) -> list[Message]:
    """What adds most to one result's variance, and what would narrow it."""
    shares = {s.source: getattr(s, share) for s in summary.error_budget if getattr(s, share)}
    if not shares:
        return []
    largest = cure = max(shares, key=shares.__getitem__)
    scale = summary.priors.get(SCALE)
    if largest == "ventilation" and scale and scale.to_dict().get("sigma", 1) <= CO2_SD:
        cure = "ventilation_by_co2"
    return [
        Message("answer_limit", source=Message(f"limit_{largest}"), cure=Message(f"cure_{cure}"))
    ]


def about_producer(summary: SingleSummary, when: str) -> str:
    producer, positive = probability(summary.p_producer), probability(summary.p_10_ppm)
    return (
        f"The probability of being a producer (over 1 ppm above room air {when}) is {producer}; "
        f"that of 10 ppm or more is {positive}."
    )


def parameter_table(summary: Summary, names: list[str], meanings: bool = False) -> Table:
    rows = []
    for name in names:
        entry = summary.parameters[name]
        rows.append([name, value(entry), limits(entry), unit(entry), entry.informed_by])
        if meanings:
            rows[-1].insert(1, entry.meaning or meaning(name))
    header = ["Parameter", "Estimate", span(summary.interval), "Unit", "From"]
    if meanings:
        header.insert(1, "Meaning")
    return Table(header, rows, frozenset({1 + meanings, 2 + meanings}))


def meaning(name: str) -> str:
    """`name` may carry a label in brackets."""
    quantity = QUANTITIES.get(name.partition("[")[0])
    return quantity.meaning if quantity else ""


def main_parameters(summary: Summary) -> list[str]:
    # `uptake_variation` and the work ratio say what the curve's own parameters come to.
    hidden = _DETAILS | (_OF_COURSE if "uptake_variation" in summary.parameters else set())
    return [name for name in summary.parameters if name not in hidden]


def comparison(summary: SingleSummary) -> dict[str, Parameters]:
    """The estimates of each method that the summary holds, by the method's name."""
    found = {METHODS["steady"]: summary.steady_state}
    if summary.least_squares:
        found[METHODS["ls"]] = summary.least_squares
    if summary.method == "bayes":
        found[METHODS["bayes"]] = summary.parameters
    return found


def comparison_table(summary: SingleSummary) -> Table:
    def cells(entry: Estimate) -> list[str]:
        return [value(entry), limits(entry) if has_limit(entry) else "none"]

    width = span(summary.interval)
    rows = [
        [method, *cells(found["uptake"]), *cells(found["k_pr_gut"])]
        for method, found in comparison(summary).items()
    ]
    return Table(["µmol/min", "uptake", width, "k_pr_gut", width], rows, frozenset(range(1, 5)))


def time_span(start_s: float, end_s: float) -> str:
    return f"{start_s:.0f} to {end_s:.0f}".replace("-", "−")


def phase_table(summary: SingleSummary) -> Table:
    rows, used = [], usable(summary.phases)
    for p in summary.phases:
        means = map(number, (p.ch4_ppm, p.ambient_ppm, p.ventilation_l_min))
        found = (number(x) if p in used else "not settled" for x in (p.uptake, p.k_pr_gut))
        rows.append([p.name, time_span(p.start_s, p.end_s), *means, *found])
    header = ["Phase", "Time, s", "Breath, ppm", "Room, ppm", "Ventilation, L/min"]
    header += ["uptake, µmol/min", "k_pr_gut, µmol/min"]
    return Table(header, rows, frozenset(range(1, 7)))


def diagnostics_line(summary: Summary) -> str:
    d = summary.diagnostics
    verdict = "converged" if d.converged else "did NOT converge"
    r_hat = "undefined" if d.max_r_hat is None else f"{d.max_r_hat:.3f}"
    line = (
        f"The sampler {verdict}: largest R-hat {r_hat}, smallest effective sample size "
        f"{d.min_ess:.0f}, {d.divergences} divergences."
    )
    if isinstance(summary, PopulationSummary) and summary.stages and summary.stages.not_converged:
        line += " R-hat and the sample size are the population's. Of the recordings' own fits, "
        line += f"{summary.stages.not_converged} did not converge."
    return line


def doubtful(summary: Summary) -> str:
    """A line to stand above the answer when the answer must not be used as it is."""
    if not summary.checks.describes_data:
        return "The model does not describe these data, so the numbers here are not results."
    if not summary.diagnostics.converged:
        return "The computation did not converge. Read the warnings before using these numbers."
    return ""
