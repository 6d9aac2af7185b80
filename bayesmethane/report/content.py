"""What a result says, as plain text and tables that the terminal and the HTML page both show."""

from dataclasses import dataclass, field

from bayesmethane.physiology.parameters import DERIVED, NOISE, QUANTITIES
from bayesmethane.report.numbers import limits, number, percent, probability, stated, unit, value
from bayesmethane.results.fit import Summary

METHODS = {"bayes": "Bayesian fit", "ls": "Least squares", "steady": "Steady state"}
SIMULATED = "These data are simulated. They are not measurements of a person."

_DETAILS = {quantity.name for quantity in NOISE + DERIVED}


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


def about_mu(summary: Summary) -> str:
    p = summary["parameters"]
    opening = "Breath shows only the uptake, which is mu × production"
    if "mu" not in p:
        mu = summary["fixed"]["mu"]["value"]
        return f"{opening}. Production takes mu as exactly {mu:g}, though mu is poorly known."
    text = f"{opening}, so production is only as certain as mu, the share that is absorbed."
    if "k_pr_gut_at_paper_mu" in p:
        at_paper = stated(p["k_pr_gut_at_paper_mu"], summary["interval"])
        text += f" At the paper's mu of 0.2 it is {at_paper}."
    return text


def about_producer(summary: Summary, when: str) -> str:
    return (
        f"The probability of being a producer (over 1 ppm above room air {when}) is "
        f"{probability(summary['p_producer'])}; that of 10 ppm or more is "
        f"{probability(summary['p_10_ppm'])}."
    )


def parameter_table(summary: Summary, names: list[str], meanings: bool = False) -> Table:
    rows = []
    for name in names:
        entry = summary["parameters"][name]
        rows.append([name, value(entry), limits(entry), unit(entry), entry["informed_by"]])
        if meanings:
            rows[-1].insert(1, entry.get("meaning") or meaning(name))
    header = ["Parameter", "Estimate", f"{percent(summary['interval'])} interval", "Unit", "From"]
    if meanings:
        header.insert(1, "Meaning")
    return Table(header, rows, frozenset({1 + meanings, 2 + meanings}))


def meaning(name: str) -> str:
    """`name` may carry a label in brackets."""
    quantity = QUANTITIES.get(name.partition("[")[0])
    return quantity.meaning if quantity else ""


def main_parameters(summary: Summary) -> list[str]:
    return [name for name in summary["parameters"] if name not in _DETAILS]


def comparison(summary: Summary) -> dict[str, Summary]:
    """The estimates of each method that the summary holds, by the method's name."""
    found = {METHODS["steady"]: summary["steady_state"]}
    if "least_squares" in summary:
        found[METHODS["ls"]] = summary["least_squares"]
    if summary["method"] == "bayes":
        found[METHODS["bayes"]] = summary["parameters"]
    return found


def comparison_table(summary: Summary) -> Table:
    def cells(entry: Summary) -> list[str]:
        return [value(entry), "none" if entry["upper"] is entry["lower"] is None else limits(entry)]

    span = f"{percent(summary['interval'])} interval"
    rows = [
        [method, *cells(found["uptake"]), *cells(found["k_pr_gut"])]
        for method, found in comparison(summary).items()
    ]
    return Table(["µmol/min", "uptake", span, "k_pr_gut", span], rows, frozenset(range(1, 5)))


def phase_table(summary: Summary) -> Table:
    shown = ("ch4_ppm", "ambient_ppm", "ventilation_l_min", "uptake", "k_pr_gut")
    rows = [
        [phase["name"], f"{phase['start_s']:.0f} to {phase['end_s']:.0f}".replace("-", "−")]
        + [number(phase[key]) for key in shown]
        for phase in summary["phases"]
    ]
    header = ["Phase", "Time, s", "Breath, ppm", "Room, ppm", "Ventilation, L/min"]
    header += ["uptake, µmol/min", "k_pr_gut, µmol/min"]
    return Table(header, rows, frozenset(range(1, 7)))


def diagnostics_line(summary: Summary) -> str:
    d = summary["diagnostics"]
    verdict = "The sampler converged" if d["converged"] else "The sampler did NOT converge"
    r_hat = "undefined" if d["max_r_hat"] is None else f"{d['max_r_hat']:.3f}"
    return (
        f"{verdict}: largest R-hat {r_hat}, smallest effective sample size {d['min_ess']:.0f}, "
        f"{d['divergences']} divergences."
    )


def doubtful(summary: Summary) -> str:
    """A line to stand above the answer when the answer must not be used as it is."""
    if not summary["diagnostics"]["converged"]:
        return "The computation did not converge. Read the warnings before using these numbers."
    if not summary.get("checks", {}).get("describes_data", True):
        return "The model does not fit these data. Read the warnings before using these numbers."
    return ""
