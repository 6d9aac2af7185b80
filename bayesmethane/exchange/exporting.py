"""The public function that writes SBML and PEtab, and says what they lack."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from bayesmethane import __version__
from bayesmethane.analyses.common import Data, make_problem
from bayesmethane.errors import FitWarning, refusal
from bayesmethane.messages import Message, Messages, option
from bayesmethane.messages.phrases import all_listed, printable
from bayesmethane.model import prediction
from bayesmethane.model.forward import Arrays
from bayesmethane.model.model_file import ModelSource, Priors, load_model
from bayesmethane.model.problem import Problem
from bayesmethane.physiology.parameters import Parameter
from bayesmethane.report.folder import place

_LIBRARIES = {"libsbml", "petab", "sympy"}
_SAME_CURVE = 1e-3


@dataclass(frozen=True, repr=False)
class Export:
    """What `export` returns. `left_out` names parameters, and `account` explains the files."""

    folder: Path
    earlier: Path | None  # where the folder's earlier results went
    left_out: list[str]
    account: list[str]
    warnings: Messages

    def __repr__(self) -> str:
        return "\n".join(self.account)


def export(
    recording: Data,
    out: str | PathLike[str],
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    priors: Priors | None = None,
) -> Export:
    """Write the model with a recording's inputs as SBML, and its estimation problem as PEtab.

    It needs the package's `export` extra.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths
        What `read` returns, or anything that it takes.
    out : path
        The folder for model.xml, problem.yaml and their tables. Earlier results in it move to a
        subfolder.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    noise : {"breath", "independent", "log-ar1"}, optional
        The noise model, if not the model's own. All readings get one SD, as pyPESTO needs, unless
        you name "independent": then each has its own, as in our fit.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.

    Returns
    -------
    Export
        It prints as an account of the files. `left_out` names the parameters that they lack.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> bm.export(bm.simulate()[::12], "exported", model="constant").left_out
    ['noise_time', 'missed_share']
    """
    problem = make_problem(recording, load_model(model, fixed, noise, priors), None)
    return write(problem, Path(out), problem.recording.paths, noise)


def write(problem: Problem, folder: Path, inputs: tuple[Path, ...], noise: str | None) -> Export:
    """No file in `inputs` is moved or replaced. `noise` is the model that the user named."""
    try:
        from bayesmethane.exchange import estimation, formulas, sbml
    except ModuleNotFoundError as error:
        if (name := str(error.name).partition(".")[0]) not in _LIBRARIES:
            raise
        raise refusal("export_needs_extra", library=name) from None

    traced, recording = formulas.trace(problem), problem.recording
    held = {q.name for q in traced.constants} | formulas.names_in(estimation.noise_sd(problem))
    missing = _left_out(problem, held)
    left_out = [parameter.name for own in missing.values() for parameter in own]

    title = f"The model {printable(problem.model.name)} with the inputs and readings of "
    title += printable(recording.name) + " (simulated data)" * recording.simulated
    account = [
        title,
        f"bayesmethane {__version__} wrote model.xml (SBML) and problem.yaml (PEtab 1). Time is in "
        f"minutes from {problem.time_s[0]:.10g} s, and breath is ch4_ppm.",
    ]
    for part, own in missing.items():
        each = all_listed(f"{parameter.name} ({parameter.meaning})" for parameter in own)
        account.append(f"Left out, of the {part}: {each}.")
    common = None if noise == "independent" else estimation.common_noise(problem)
    if common:
        held -= set(common.replaces)
        scale = "of their log" if common.on_log_scale else "in ppm"
        account.append(
            f"All readings have one SD, {scale}: {estimation.COMMON_SD}, which is {common.sd}. It "
            f"stands for {all_listed(common.replaces)}, and for any rounding."
        )
    else:
        account.append(
            "Each reading has its own SD, which petab.calculate_llh and pyPESTO with libRoadRunner "
            "cannot take: they stop, or give a wrong score. For them, leave out "
            f"{option('noise-model')}."
        )
    for name, prior in problem.priors.items():
        if name in held and (other := estimation.nearest(prior)) is not prior:
            account.append(f"PEtab has no prior {prior}, so {name} has {other}.")

    cautions = [*problem.warnings]
    if (gap := _gap(problem, left_out)) > _SAME_CURVE:
        cautions.append(Message("export_differs", percent=100 * gap))
    if left_out:
        cautions.append(Message("export_overconfident"))

    notes = [printable(text) for text in (*account, *cautions, *recording.notes)]
    files = estimation.files(problem, sbml.document(traced, title, notes), held, common)
    files["export.txt"] = "".join(f"{text}\n" for text in notes).encode()
    earlier = place(files, folder, inputs)
    for text in cautions:
        warnings.warn(text, FitWarning, stacklevel=3)
    return Export(folder, earlier, left_out, account, cautions)


def _left_out(problem: Problem, held: set[str]) -> dict[str, list[Parameter]]:
    """For each part that is on, those of its parameters that no exported formula has."""
    found = {}
    for part in problem.parts:
        own = [p for p in part.parameters if p.name in part.used() - held]
        if part.always_on:  # at its nominal values, such a part does nothing
            own = [p for p in own if problem.fixed.get(p.name) != p.nominal]
        if own:
            found[re.sub(r"\B(?=[A-Z])", " ", type(part).__name__).lower()] = own
    return found


def _gap(problem: Problem, left_out: list[str]) -> float:
    """By how much the parts that are left out change the curve of `simulate`, at most."""
    whole = problem.as_paper(kept=problem.model.set_by_user)
    steady = {name: np.zeros(size) for name, size in whole.latent.items()}
    ours = prediction.at_point(whole, whole.nominal | steady).ppm
    p = {name: x for name, x in whole.complete(whole.nominal).items() if name not in left_out}
    bare = Arrays().solve(p, whole.chain_data)[0]
    return float(np.max(abs(bare - ours) / np.maximum(abs(ours), 1e-3)))
