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
from scipy import stats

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
    merged = {"noise_white", "noise_correlated", "noise_floor"} & ours.keys()
    estimated = estimated.drop("noise_sd")
    assert sorted([*estimated.index, *merged, *found.left_out]) == sorted(ours)
    assert all(name in repr(found) for name in (*merged, *found.left_out))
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
    if noise == "log-ar1":
        parameters.loc["noise_sd", "nominalValue"] = point["noise_correlated"]
    parameters.update(pd.Series(point, name="nominalValue"))
    # Not the default export: the library's calculator cannot take an SD that follows the curve.
    observables = theirs.observable_df.replace("ch4_ppm", "breath_methane", regex=True)
    found = calculate_llh(theirs.measurement_df, simulated, observables, parameters)
    expected = prediction.likelihood(ours, {n: np.array([x]) for n, x in point.items()}, False)
    assert found == pytest.approx(expected.joint[0], abs=0.05)


@pytest.mark.parametrize("kind", ["ride", "rounded", "untidy", "at zero", "breath test"])
def test_pypesto_and_petab_score_the_default_export_as_it_is(kind, ride, tmp_path):
    importer = pytest.importorskip("pypesto.petab").PetabImporter
    table = ride.table
    if kind == "rounded":
        table = table.assign(ch4_ppm=table["ch4_ppm"].round(), ch4_resolution_ppm=1.0)
    elif kind == "untidy":  # a reading repeated at one time, and none at the start
        table = pd.concat([table, table[5:6]]).sort_values("time_s", ignore_index=True)
        table.loc[0, "ch4_ppm"] = np.nan
    elif kind == "at zero":
        noisy = np.random.default_rng(0).normal(0.2, 0.3, len(table))
        table = table.assign(ch4_ppm=noisy, ambient_ppm=0.1)
    recording = replace(ride, table=table, ventilation_sd=0.1)
    model = "breath-test" if kind == "breath test" else "default"
    bm.export(recording, tmp_path, model=model)
    theirs = checked(tmp_path)
    on_log_scale = theirs.observable_df["observableTransformation"].item() == "log"
    assert kind in ("rounded", "breath test") or on_log_scale == (kind != "at zero")

    imported = importer.from_yaml(tmp_path / "problem.yaml", simulator_type="roadrunner")
    objective = imported.create_objective_creator(simulator_type="roadrunner").create_objective()
    parameters, readings = theirs.parameter_df.copy(), theirs.measurement_df["measurement"]
    free = parameters.loc[theirs.x_free_ids, "nominalValue"].drop("noise_sd")
    moved = dict(free * np.random.default_rng(1).uniform(0.8, 1.2, len(free)))
    for fixed in ({}, moved):
        parameters.update(pd.Series(fixed, name="nominalValue", dtype=float))
        scaled = petab.map_scale(parameters["nominalValue"], parameters["parameterScale"])
        curve = bm.simulate(recording, model=model, fixed=fixed, solver="scipy")
        curve = np.interp(theirs.measurement_df["time"], minutes_of(curve), curve["ch4_ppm"])
        sd = parameters.loc["noise_sd", "nominalValue"]
        law = stats.lognorm(sd, scale=curve) if on_log_scale else stats.norm(curve, sd)
        expected = law.logpdf(readings).sum()
        assert -objective(np.array(list(scaled))) == pytest.approx(expected, rel=1e-4, abs=0.01)
        simulated = theirs.measurement_df.drop(columns="measurement").assign(simulation=curve)
        found = calculate_llh(theirs.measurement_df, simulated, theirs.observable_df, parameters)
        assert found == pytest.approx(expected)


def test_the_common_sd_is_that_of_the_readings(ride, tmp_path):
    known = {"noise_white": 0.03, "noise_correlated": 0.04, "noise_floor": 0.0}
    bm.export(ride, tmp_path, fixed=known)
    row = checked(tmp_path).parameter_df.loc["noise_sd"]
    assert (row["estimate"], row["nominalValue"]) == (0, pytest.approx(0.05, rel=0.01))


def test_nothing_is_said_to_be_left_out_if_nothing_is(ride, tmp_path):
    found = bm.export(ride, tmp_path, model="szabo2016", noise="independent")
    assert (found.left_out, found.warnings) == ([], []) and "cannot take" in repr(found)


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
