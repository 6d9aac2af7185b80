"""The content of summary.json, as types. docs/summary.schema.json is made from them.

A field with a default is optional: it is in the JSON only if it was given.
"""

from typing import Annotated, Literal

from pydantic import Field, SerializerFunctionWrapHandler, TypeAdapter, field_serializer

from bayesmethane.model.plateaus import Plateau
from bayesmethane.recordings.studies.design import Term
from bayesmethane.recordings.studies.measurement import VisitSettings
from bayesmethane.results.measured import Measured
from bayesmethane.results.records import Json, Number, Record, StoredMessage, Text


class Estimate(Record):
    """A value and its interval. A limit is undefined where the data do not set one."""

    estimate: Number
    sd: Number
    lower: Number
    upper: Number
    unit: str


class ParameterEstimate(Estimate):
    meaning: str = ""
    informed_by: Literal["data", "both", "prior"]
    contraction: float | None = None
    limited_by: list[str] = []
    prior_sensitivity: float | None = None
    likelihood_sensitivity: float | None = None
    r_hat: float | None = None
    ess: float | None = None
    p_positive: float | None = None


Parameters = dict[str, ParameterEstimate]


class FixedValue(Record):
    value: float
    unit: str
    reason: Text


class StatedPrior(Record):
    """Its other keys are the arguments of the family that `prior` names."""

    reason: Text
    prior: str


class Diagnostics(Record):
    converged: bool
    verdict: Text = ""
    divergences: int | None = None
    max_r_hat: float | None = None
    min_ess: float | None = None
    compile_s: float | None = None
    sampling_s: float | None = None
    solver_error: float | None = None


class Checks(Record):
    describes_data: bool
    misfit_recordings: int = 0
    missed_breaths: int = 0
    spikes: int = 0
    response_ratio: float | None = None
    response_z: float | None = None
    residual_sd_ppm: float | None = None


class Settings(Record):
    seed: int | None = None
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    target_accept: float | None = None
    solver: str = ""
    noise: str = ""
    free: list[str] = []


class Summary(Record):
    """What every kind of fit has."""

    method: Literal["bayes", "ls", "steady"]
    kind: str
    name: str
    model: str
    simulated: bool
    interval: Number
    parameters: Parameters
    fixed: dict[str, FixedValue]
    priors: dict[str, StatedPrior] = {}
    diagnostics: Diagnostics
    checks: Checks = Checks(describes_data=True)  # the steady state has nothing to check
    warnings: list[Text]
    notes: list[Text]
    messages: list[StoredMessage] = []
    settings: Settings
    versions: dict[str, str | None]


class Inputs(Record):
    readings: int
    duration_s: float
    measured: list[str]
    derived: dict[str, Text]
    smooth_s: float


class LeastSquaresDetails(Record):
    free: list[str]
    held: dict[str, float]
    rms_ppm: Number
    autocorrelation: Number
    relative_se: float | None = None  # of production, from the residuals alone
    describes_data: bool
    warnings: list[Text]


class Sample(Record):
    time_s: float
    ch4_ppm: float
    co2_percent: Number
    corrected_ppm: Number
    poor: bool


class GutFlow(Record):
    verdict: Literal["falls", "rises", "consistent", "undetermined"]
    rejects_paper: bool


class ConstantUptake(Record):
    """Whether the paper's assumption holds, and least squares' error against the posterior."""

    verdict: Literal["holds", "rejected", "undetermined"]
    least_squares_error_percent: Number


class PhaseUptake(Estimate):
    """The mean uptake over the whole of a phase."""

    name: str
    start_s: float
    end_s: float


class MassBalance(Record):
    uptake: float
    sd: float


class ErrorSource(Record):
    """A source's share of the variance of `uptake`, `k_pr_gut` and the work ratio; 0 if exact."""

    source: str
    uncertain: bool
    uptake_share: float
    production_share: float
    work_ratio_share: float | None = None


class SingleSummary(Summary):
    """The fit of one recording."""

    kind: Literal["single", "breath-test"]
    recording: Inputs
    p_producer: float | None = None
    p_10_ppm: float | None = None
    p_rise: float | None = None
    measured: Measured | None = None
    least_squares: Parameters = {}
    least_squares_details: LeastSquaresDetails | None = None
    steady_state: Parameters
    phases: list[Plateau]
    samples: list[Sample] = []
    gut_flow: GutFlow | None = None
    constant_uptake: ConstantUptake | None = None
    phase_uptake: list[PhaseUptake] = []
    mass_balance: MassBalance | None = None
    error_budget: list[ErrorSource] = []
    production_spread: dict[str, float] = {}  # each source's part of the SD of log k_pr_gut


class CohortSize(Record):
    subjects: int
    producers: int
    recordings: int
    readings: int
    varying: list[str]
    shared: list[str] | None = None


class VarianceComponent(Record):
    variance_share: Number
    shrinkage: Number


class Stages(Record):
    """The fits of each recording alone, and their `error` in the population's posterior SDs."""

    chains: int
    draws: int
    tune: int
    not_converged: int
    error: Number


class Visit(Record):
    """Its other keys are what was found of the course of uptake, such as `uptake_peak`."""

    __pydantic_extra__: dict[str, Estimate] = Field(init=False)
    visit: str | None
    covariates: dict[str, float | str]
    p_producer: float
    readings: int
    checks: Checks
    uptake: Estimate
    least_squares: Estimate
    p_10_ppm: float | None = None
    p_rise: float | None = None
    measured: Measured | None = None
    settings: VisitSettings | None = None
    change: Estimate | None = None  # in usual uptake since the first visit, as a ratio


Source = Literal["data", "both", "population"]


class Subject(Record):
    """Its other keys are the parameters that vary between subjects."""

    __pydantic_extra__: dict[str, Estimate] = Field(init=False)
    uptake: Estimate
    usual_uptake: Estimate
    k_pr_gut: Estimate
    p_producer: float
    informed_by: dict[str, Source] = {}  # for each of those
    visits: list[Visit]


class ArmEstimate(Estimate):
    """The posterior's variable `name`, in one arm: uptake in a phase, or a share of its visits.

    It rests on so many `recordings`, of which `count` are producers', or have stopped or started.
    """

    name: str
    arm: str
    phase: str | None = None
    recordings: int
    count: int | None = None


class LeftOut(Record):
    """A recording that failed its checks. `place` is where it would stand among all the visits."""

    subject: str
    visit: str | None
    place: int
    cause: Text
    measured: Measured | None = None


class PopulationSummary(Summary):
    """The fit of many people."""

    kind: Literal["population"]
    cohort: CohortSize
    stages: Stages | None = None  # absent where the recordings were fitted all at once
    covariates: dict[str, Term]
    variance_components: dict[str, VarianceComponent]
    subjects: dict[str, Subject]
    arms: list[ArmEstimate] = []
    left_out: list[LeftOut] = []
    with_left_out: dict[str, Estimate] = {}  # the main results, had those recordings been kept

    @field_serializer("covariates", mode="wrap")
    def _terms(self, terms: dict[str, Term], dump: SerializerFunctionWrapHandler) -> Json:
        """Only an interaction has `of`; a dataclass would write its default too."""
        return {
            name: {key: x for key, x in term.items() if x or key != "of"}
            for name, term in dump(terms).items()
        }

    @property
    def visits(self) -> list[tuple[str, Visit]]:
        """Each recording's subject and entry, in the order in which they were fitted."""
        return [(name, v) for name, subject in self.subjects.items() for v in subject.visits]


SUMMARIES: TypeAdapter[Summary] = TypeAdapter(
    Annotated[SingleSummary | PopulationSummary, Field(discriminator="kind")]
)


def json_schema() -> Json:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "summary.json"}
    return dialect | SUMMARIES.json_schema()
