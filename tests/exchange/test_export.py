"""Exports, as the formats' own libraries read, check and solve them. All data are simulated."""

import re
import sys
from dataclasses import replace

import libsbml
import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
import roadrunner
from petab.v1.calculate import calculate_llh
from petab.v1.priors import Prior

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.model import prediction
from bayesmethane.model.model_file import BUILT_IN
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import PHYSIOLOGY, Parameter
from bayesmethane.recordings.protocol import paper_protocol


@pytest.fixture(scope="module")
def ride():
    table = bm.simulate(paper_protocol(60.0), noise=True, seed=0)
    return bm.read(table.assign(time_s=table["time_s"] - 380))


def checked(folder):
    """The PEtab problem, once neither library has any remark, even on units."""
    document = libsbml.readSBMLFromFile(str(folder / "model.xml"))
    document.checkConsistency()
    assert document.getErrorLog().toString() == ""
    problem = petab.Problem.from_yaml(folder / "problem.yaml")
    assert not petab.lint_problem(problem)
    return problem


def solved(folder, minutes, name="ch4_ppm", **values):
    document = libsbml.readSBMLFromFile(str(folder / "model.xml"))
    for key, value in values.items():
        document.getModel().getParameter(key).setValue(value)
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    times, which = np.unique(minutes, return_inverse=True)
    return runner.simulate(times=list(times), selections=[name])[:, 0][which]


def minutes_of(table):
    return (table["time_s"].to_numpy() - table["time_s"].min()) / 60


def codes(found):
    return [message.code for message in found.warnings]


def test_the_command_exports_a_real_protocol(command, reference_recordings, tmp_path):
    path = reference_recordings / "cycling-130w.csv"
    status, out, err = command("export", path, "--out", "there")
    assert status == 0 and "production_change" in out and "correlated noise" in err
    problem, expected = checked(tmp_path / "there"), bm.simulate(path)
    found = solved(tmp_path / "there", minutes_of(expected))
    assert found == pytest.approx(expected["ch4_ppm"], rel=1e-3)
    table = pd.read_csv(path).sort_values(["time_s", "ch4_ppm"])
    theirs = problem.measurement_df.sort_values(["time", "measurement"])
    assert list(theirs["time"]) == pytest.approx(minutes_of(table))
    assert list(theirs["measurement"]) == list(table["ch4_ppm"])


@pytest.mark.parametrize("seed", range(4))
def test_any_body_on_any_inputs_gives_the_curves_of_simulate(seed, tmp_path):
    rng = np.random.default_rng(seed)
    ranges = {"alveolar_ventilation_l_min": (5, 40), "cardiac_output_l_min": (5, 12)}
    ranges |= {"ambient_ppm": (1, 4), "ch4_ppm": (5, 30)}
    table = pd.DataFrame({name: rng.uniform(*limits, 20) for name, limits in ranges.items()})
    table = table.mask((rng.random(table.shape) < 0.3) & (table.index > 0)[:, None])
    table["time_s"] = rng.uniform(-500, 500) + rng.uniform(1, 30, 20).cumsum()
    recording = bm.Recording(table, smooth_s=20.0 * (seed // 2))
    names = [p.name for p in PHYSIOLOGY if p.name != ("uptake", "k_pr_gut")[seed % 2]]
    names.append("ventilation_before")
    fixed = {name: (PARAMETERS[name].nominal or 0.5) * rng.uniform(0.7, 1.4) for name in names}

    found = bm.export(recording, tmp_path, fixed=fixed)
    checked(tmp_path)
    assert "export_differs" not in codes(found)
    expected = bm.simulate(recording, fixed=fixed, solver="scipy")
    for name in ("ch4_ppm", "venous_umol_l"):
        assert solved(tmp_path, minutes_of(table), name) == pytest.approx(expected[name], rel=1e-3)


def test_a_burst_between_readings_is_not_missed(tmp_path):
    table = paper_protocol(1.0).table[:361]
    table.loc[350:354, "alveolar_ventilation_l_min"] = 60.0
    expected = bm.simulate(table)
    bm.export(expected, tmp_path)
    first, last = solved(tmp_path, [0, 6])
    assert last == pytest.approx(expected["ch4_ppm"].iloc[-1], rel=1e-3) and last < 0.8 * first


@pytest.mark.parametrize("model", sorted(path.stem for path in BUILT_IN.glob("*.toml")))
def test_each_prior_is_held_or_named(model, ride, tmp_path):
    found = bm.export(ride, tmp_path, model=model)
    table, ours = checked(tmp_path).parameter_df, make_problem(ride, model, None).priors
    estimated = table[table["estimate"] == 1]
    assert sorted([*estimated.index, *found.left_out]) == sorted(ours)
    assert all(name in repr(found) for name in found.left_out)
    replaced = set(re.findall(r"PEtab has no prior .*, so (\w+) has", repr(found)))
    assert replaced == {n for n in estimated.index if ours[n].prior == "Beta"}
    for name, row in estimated.iterrows():
        theirs = Prior.from_par_dict(row.to_dict(), type_="objective").distribution
        shares = [0.16, 0.5, 0.84]
        found_shares = theirs.cdf(ours[name].distribution().ppf(shares))
        assert found_shares == pytest.approx(shares, abs=0.03 if name in replaced else 1e-3)
        assert row["lowerBound"] <= row["nominalValue"] <= row["upperBound"]


@pytest.mark.parametrize(
    ("noise", "fixed", "rounded"),
    [
        ("independent", {}, False),
        ("independent", {}, True),
        ("log-ar1", {"noise_time": 0.01}, False),
    ],
)
def test_the_likelihood_is_ours_where_readings_are_independent(
    noise, fixed, rounded, ride, tmp_path
):
    table = ride.table.assign(ch4_resolution_ppm=1.0) if rounded else ride.table
    recording = replace(ride, table=pd.concat([table, table[5:6]] if rounded else [table]))
    recording = replace(recording, table=recording.table.sort_values("time_s"))
    bm.export(recording, tmp_path, model="constant", fixed=fixed, noise=noise)
    theirs = checked(tmp_path)
    ours = make_problem(recording, "constant", fixed, noise)
    point = {name: prior.centre * 1.2 for name, prior in ours.priors.items()} | {"k_pr_gut": 45.0}

    in_model = {name: x for name, x in point.items() if not name.startswith("noise_")}
    simulated = theirs.measurement_df.drop(columns="measurement")
    simulated["simulation"] = solved(tmp_path, simulated["time"], **in_model)
    parameters = theirs.parameter_df.copy()
    parameters.loc[list(point), "nominalValue"] = list(point.values())
    # The library's calculator knows the observable, but not the model's variable that it equals.
    observables = theirs.observable_df.replace("ch4_ppm", "breath_methane", regex=True)
    found = calculate_llh(theirs.measurement_df, simulated, observables, parameters)
    expected = prediction.likelihood(ours, {n: np.array([x]) for n, x in point.items()}, False)
    assert found == pytest.approx(expected.joint[0], abs=0.05)


def test_nothing_is_said_to_be_left_out_if_nothing_is(ride, tmp_path):
    found = bm.export(ride, tmp_path, model="szabo2016", noise="independent")
    assert (found.left_out, found.warnings) == ([], [])


def test_a_part_that_the_export_has_never_heard_of_is_named(ride, tmp_path, monkeypatch):
    class LeakyMask(Part):
        stage = Stage.SAMPLE
        parameters = (Parameter("mask_seal", "1", "share of breath that is kept", 1.0),)

        def reading(self, ppm, p, data):
            return p["mask_seal"] * ppm

    monkeypatch.setattr("bayesmethane.model.problem.PARTS", [*bm.model.problem.PARTS, LeakyMask])
    monkeypatch.setitem(PARAMETERS, "mask_seal", LeakyMask.parameters[0])
    assert "mask_seal" not in bm.export(ride, tmp_path).left_out
    found = bm.export(ride, tmp_path, fixed={"mask_seal": 0.8})
    assert "mask_seal" in found.left_out and "leaky mask" in repr(found)
    assert found.warnings[0].values == {"percent": pytest.approx(25)}
    for file in ("model.xml", "export.txt"):
        assert "mask_seal" in (tmp_path / file).read_text("utf-8")


def test_users_text_stays_text(ride, tmp_path):
    name = 'Müller <b>&amp; "a" </p>\x1b'
    folder = tmp_path / "Müller #1"
    bm.export(replace(ride, name=name), folder)
    model = checked(folder).sbml_model
    assert name[:-1] + "? (simulated data)" in model.getName()
    assert "<b>" not in model.getNotesString() and "Müller" in model.getNotesString()


def test_nothing_is_overwritten(command, ride, tmp_path):
    ride.table.to_csv(path := tmp_path / "measurements.tsv", sep="\t", index=False)
    before = path.read_bytes()
    assert command("export", path, "--out", tmp_path)[0] == 2
    with pytest.raises(bm.InputError):
        bm.export(path, tmp_path)
    assert path.read_bytes() == before and not (tmp_path / "model.xml").exists()
    with pytest.raises(bm.InputError):  # nor is a file that is no input, but is not ours
        bm.export(ride, tmp_path)


def test_impossible_requests_are_refused(ride, tmp_path, monkeypatch):
    def refused(recording=ride, out=tmp_path / "out", **options):
        with pytest.raises(bm.InputError) as raised:
            bm.export(recording, out, **options)
        assert not (tmp_path / "out").exists()
        return raised.value.args[0].code

    (tmp_path / "file").touch()
    assert refused(paper_protocol()) == "column_missing"
    assert refused(out=tmp_path / "file") == "folder_unwritable_in_python"
    assert refused(fixed={"v_alv": -1}) == "value_impossible"
    monkeypatch.setitem(sys.modules, "libsbml", None)
    monkeypatch.delitem(sys.modules, "bayesmethane.exchange.sbml")
    monkeypatch.delattr(bm.exchange, "sbml")
    assert refused() == "export_needs_extra"
