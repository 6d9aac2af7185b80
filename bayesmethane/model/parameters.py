"""Every name that can be set or reported: the body's, the parts' and a population's."""

import pkgutil
from importlib import import_module

from bayesmethane.errors import choices, refusal
from bayesmethane.model import parts
from bayesmethane.model.parts.analyser import GAINS
from bayesmethane.model.parts.uptake import LOAD_ERROR
from bayesmethane.model.scales import Variable
from bayesmethane.physiology.parameters import DERIVED, PHYSIOLOGY, Parameter, Quantity

for _module in pkgutil.iter_modules(parts.__path__):
    import_module(f"{parts.__name__}.{_module.name}")
PARTS = sorted(parts.Part.__subclasses__(), key=lambda part: (part.stage, part.__name__))

# People differ in it far more than the usual figure is wrong for all of them.
_RESTING = Parameter(
    "ventilation_rest", "L/min", "alveolar ventilation, if not recorded", 5.0, common=0.2
)
_OF_PARTS = [parameter for part in PARTS[::-1] for parameter in part.parameters]
PARAMETERS = {parameter.name: parameter for parameter in (*PHYSIOLOGY, *_OF_PARTS, _RESTING)}
_FINDINGS = [quantity for part in PARTS for quantity in part.quantities]
QUANTITIES: dict[str, Quantity] = {q.name: q for q in (*PARAMETERS.values(), *_FINDINGS, *DERIVED)}


def parameter(name: str) -> Parameter:
    if name not in PARAMETERS:
        raise refusal("unknown_parameter", name=name, cure=choices(name, PARAMETERS))
    return PARAMETERS[name]


def scale_of(name: str) -> Variable:
    """A parameter varies between subjects on its unconstrained scale: the log, if positive."""
    return Variable(PARAMETERS[name].bounds)


# What a model file's [population] table can set.
MEDIAN, BETWEEN, VISIT = "_median", "_between_sd", "_visit_sd"
EFFECT, RATIO, TOTAL = "uptake_effect", "uptake_ratio", "uptake_total_sd"
RISE_EFFECT, WORK_EFFECT = "rise_effect", "work_effect"
RATES = STOP, START = "producer_stop_rate", "producer_start_rate"
CORRELATION, ERROR_SCALE = "uptake_course_correlation", "own_error_scale"
LEAST_VISIT_SD = 0.02  # a recording's draws could not show less, in log uptake or in its course
# Each vector of effects, and its name as a ratio.
RATIOS = {EFFECT: RATIO, RISE_EFFECT: "rise_ratio", WORK_EFFECT: "work_ratio"}

_UPTAKE = (
    Parameter("uptake_median", "µmol/min", "uptake of the typical producer", 8.0),
    Parameter("uptake_between_sd", "1", "SD of log uptake between producers", 0.7, "non-negative"),
    Parameter("uptake_visit_sd", "1", "SD of log uptake from visit to visit", 0.3, "non-negative"),
    Parameter("producer_fraction", "1", "share of people who are producers", 0.4, "rate"),
    Parameter("non_producer_median", "µmol/min", "uptake of the typical non-producer", 0.03),
    Parameter("non_producer_between_sd", "1", "SD of log uptake between non-producers", 1.0),
    Parameter("non_producer_visit_sd", "1", "SD of their log uptake from visit to visit", 0.8),
)
UPTAKE = {parameter.name: parameter for parameter in _UPTAKE}

# Errors that only scale uptake or tilt its course, so that the likelihood does not see them.
UNSEEN = (*GAINS, LOAD_ERROR)
# Breath cannot tell differences in these from differences in uptake.
_CONFOUNDED = ("uptake", "k_pr_gut", "mu", "ambient_ppm", "molar_volume", "zero_error", *UNSEEN)


def _spread(of: Parameter) -> Parameter:
    scale = {"real": "", "share": "logit ", "rate": "logit "}.get(of.domain, "log ")
    meaning = f"SD of {scale}{of.name} between subjects"
    return Parameter(of.name + BETWEEN, "1", meaning, 0.2, "non-negative")


_OPTIONAL = (
    Parameter(EFFECT, "1", "change in a producer's log uptake", 0.0, "real"),
    Parameter(STOP, "1", "share of producers who are none at their next visit", 0.0, "rate"),
    Parameter(START, "1", "share of non-producers who produce at their next visit", 0.0, "rate"),
    Parameter(ERROR_SCALE, "1", "SD of subjects' own errors, over that assumed", 1.0),
    Parameter(CORRELATION, "1", "of producers' log uptake with its course", 0.0, "correlation"),
    Parameter(WORK_EFFECT, "1", "change in a producer's log uptake_work_ratio", 0.0, "real"),
    Parameter("effort_effect_median", "1", "effort_effect of the typical producer", 0.0, "real"),
    Parameter("effort_effect_visit_sd", "1", "its SD from visit to visit", 0.0, "non-negative"),
    Parameter("uptake_end_ratio_median", "1", "last sample over first, in the typical producer", 1),
    Parameter("uptake_end_ratio_visit_sd", "1", "SD of its log between visits", 0, "non-negative"),
    Parameter(RISE_EFFECT, "1", "change in a producer's log uptake_end_ratio", 0.0, "real"),
)
_SPREADS = [_spread(p) for p in (*PHYSIOLOGY, *_OF_PARTS) if p.name not in _CONFOUNDED]
POPULATION = UPTAKE | {parameter.name: parameter for parameter in (*_SPREADS, *_OPTIONAL)}


def population_parameter(name: str) -> Parameter:
    if name in POPULATION:
        return POPULATION[name]
    if (own := name.removesuffix(BETWEEN)) != name and own in _CONFOUNDED:
        raise refusal("spread_confounded", own=own, name=name)
    raise refusal("unknown_population_parameter", name=name, cure=choices(name, POPULATION))


_REPORTED = (
    *POPULATION.values(),
    Quantity("k_pr_gut_median", "µmol/min", "production in the gut of the typical producer"),
    Quantity(TOTAL, "1", "SD of producers' log uptake, from subjects and visits together"),
    Quantity(RATIO, "1", "the effect on a producer's uptake, as a ratio"),
    Quantity(RATIOS[RISE_EFFECT], "1", "the effect on uptake_end_ratio, as a ratio"),
    Quantity(RATIOS[WORK_EFFECT], "1", "the effect on uptake_work_ratio, as a ratio"),
    Quantity("uptake_work_ratio_median", "1", "uptake at work over rest, in the typical producer"),
    Quantity("uptake_work_ratio_sd", "1", "SD of its log among producers' visits, wander apart"),
    Quantity("uptake_end_ratio_sd", "1", "SD of log uptake_end_ratio among producers' visits"),
)


def quantity(name: str) -> Quantity:
    """The unit and meaning of anything that a population fit reports, with or without a label."""
    bare = name.partition("[")[0]
    if found := next((q for q in _REPORTED if q.name == bare), QUANTITIES.get(bare)):
        return found
    own = QUANTITIES[bare.removesuffix(MEDIAN)]
    return Quantity(bare, own.unit, f"{own.meaning}, in the typical subject")
