"""What the page makes of files and settings. All data here are simulated or made up."""

import io
from collections.abc import Mapping

import pandas as pd
import pytest

from bayesmethane.app.examples import HEAD_START_S, example_files
from bayesmethane.options import Output, Reading, Sampling


def ride(ppm=30, **columns):
    table = {"time_s": [0, 10, 20], "ch4_ppm": [ppm, ppm + 1, ppm - 1]}
    table |= {"alveolar_ventilation_l_min": 10, "simulated": 1}
    return pd.DataFrame(table | columns).to_csv(index=False)


def command(session):
    assert session.errors() == []
    return session.analysis.preview.command.for_terminal()


def test_every_option_of_the_tables_has_a_field(session):
    session.add("ride.csv", ride())
    page = session.page()
    rows = (Reading.rows() | Sampling.rows() | Output.rows()).values()
    absent = {row.name for row in rows if f'name="{row.name}"' not in page}
    assert absent == {"progress"} | {row.name for row in rows if row.container is Mapping}
    session.analysis.set({"interval": "0,9", "figures": "svg", "solver": "scipy", "seed": "1"})
    assert "--solver scipy --seed 1 --interval 0.9 --figures svg" in command(session)
    assert "'results', figures='svg')" in session.analysis.preview.command.for_python()


def test_removing_the_last_file_starts_afresh(session):
    session.add("first.csv", ride())
    session.analysis.set({"ambient": "5", "pressure": "666 mmHg", "gas": "dry", "model": "ls"})
    session.analysis.remove("first.csv")
    session.add("second.csv", ride(ambient_ppm=2.1))
    assert session.analysis.preview.reading == {} and "--method" not in command(session)


def test_replacing_a_file_keeps_the_model(session):
    session.add("ride.csv", ride())
    session.analysis.set({"model": "perfusion"})
    session.add("ride.csv", ride(40))
    assert "--model perfusion" in command(session)


@pytest.mark.parametrize("kind", ["fit", "batch", "population"])
@pytest.mark.parametrize(
    ("name", "text", "agreeing", "columns", "cause"),
    [
        ("ambient", "5", "2", {"ambient_ppm": 2.1}, "gives 2.1 ppm"),
        ("ambient", "21", "2.1", {}, "holds only 8 ppm"),
        ("pressure", "666 mmHg", "760 mmHg", {"barometric_pressure_pa": 101325}, "gives 1013 hPa"),
    ],
)
def test_a_setting_that_contradicts_a_file_must_be_confirmed(
    session, kind, name, text, agreeing, columns, cause
):
    analysis = session.analysis
    for file, ppm in [("a.csv", 8), ("b.csv", 30)][: 1 if kind == "fit" else 2]:
        session.add(file, ride(ppm, **columns))
    analysis.set({"kind": kind, name: agreeing})
    assert session.errors() == []
    analysis.set({name: text})
    (error,) = session.errors()
    assert cause in error and analysis.preview.command is None
    analysis.set({f"confirmed:{name}": analysis.preview.to_confirm[name]})
    assert f"--{name} " in command(session)
    analysis.set({name: text.replace("6", "7").replace("1", "2").replace("5", "6")})
    assert len(session.errors()) == 1  # the confirmation was of another value


def test_wet_gas_is_confirmed_where_the_file_says_dry(session):
    session.add("a.csv", ride().replace("ch4_ppm", "CH4_dry (ppm)"))
    session.analysis.set({"gas": "wet"})
    assert "gives “Dried”" in session.errors()[0]


def test_the_link_to_an_offset_fills_it_in(session):
    for (name, content), hour in zip(example_files("two-clocks").items(), (11, 10), strict=True):
        table = pd.read_csv(io.BytesIO(content))
        clock = pd.Timestamp(2025, 3, 1, hour) + pd.to_timedelta(table.pop("Time (s)"), "s")
        session.add(name, table.assign(Timestamp=clock).to_csv(index=False))
    (error,) = session.analysis.preview.errors
    (link,) = (piece for piece in error.pieces if piece.value)
    assert f'data-field="{link.field}" data-value="{link.value}"' in session.page()
    assert float(link.value) == pytest.approx(-3600 - HEAD_START_S, abs=10)
    session.analysis.set({link.field: link.value})
    assert f"--offset simulated-analyser.csv={link.value} " in command(session)


def test_a_file_keeps_its_own_name(session):
    session.add("ride.log", ride())
    assert command(session).startswith("bayesmethane fit ride.log ")
    session.add("other.csv", ride(40))
    assert "ride.log would be passed over" in session.errors()[0]
    session.add("-odd.csv", ride(50))
    assert "'-odd.csv' is called odd.csv here" in session.page()


def test_a_study_gets_a_table_of_subjects_and_then_the_corrected_one(session):
    analysis = session.analysis
    for i, name in enumerate(f"P{who}_V{visit}.csv" for who in "123" for visit in "12"):
        session.add(name, ride(20 + 3 * i))
    analysis.set({"kind": "population"})
    assert "Download a proposed subjects.csv" in session.page()
    table = pd.read_csv(io.BytesIO(session.get("/subjects.csv").data))
    assert table.iloc[3].tolist() == ["P2", "V2", "P2_V2.csv"]

    session.add("subjects.csv", table.assign(arm="x").to_csv(index=False))
    session.add("subjects (1).csv", table.assign(arm=[0, 50, 200] * 2).to_csv(index=False))
    page = session.page()
    assert "subjects (1).csv has replaced the earlier subjects.csv" in page
    assert "3 subjects, with 6 recordings" in page and "0 (2), 50 (2), 200 (2)" in page
    assert not (analysis.folder / "files" / "subjects.csv").exists()
    analysis.set({"covariate:arm": "yes"})
    assert "Treat arm as" in session.page()
    analysis.set({"categorical:arm": "yes", "reference:arm": "50"})
    assert "--categorical arm --reference arm=50 --subjects 'subjects (1).csv'" in command(session)

    query = {"token": "t", "revision": analysis.revision}
    session.app.test_client().post(f"/{session.key}", query_string=query, data={"action": "clear"})
    assert list((analysis.folder / "files").iterdir()) == [] and list(analysis.texts) == ["seed"]


@pytest.mark.parametrize("kind", ["population", "batch"])
def test_one_patient_tested_twice_can_be_fitted(session, kind):
    header, first, second, _ = example_files("clinic")["simulated-clinic.csv"].decode().splitlines()
    session.add("twice.csv", f"visit,{header}\nbefore,{first}\nafter,A{second[1:]}\n")
    assert session.analysis.preview.kind == "population"
    session.analysis.set({"kind": kind})
    assert command(session).startswith(f"bayesmethane {kind} twice.csv --model breath-test")
    assert session.analysis.preview.command.recordings == 2
