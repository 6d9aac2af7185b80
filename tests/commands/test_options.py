"""The command line, the Python keywords and the page are views of one table."""

import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.app.commands import Command
from bayesmethane.cli import make_parser
from bayesmethane.cli.options import given
from bayesmethane.options import OPTIONS, Modelling, Planning, Reading, Sampling, Study
from bayesmethane.recordings.columns.vocabulary import BY_NAME, TEMPERATURE

NEW_OPTION = """
import inspect, io, contextlib, pathlib, pytest
import bayesmethane as bm
from bayesmethane.app.analysis import Analyses
from bayesmethane.app.server import make_app
from bayesmethane.cli import main
from bayesmethane.recordings import reader

seen, assemble = [], reader.assemble
reader.assemble = lambda tables, options: seen.append(options.warm_up) or assemble(tables, options)
pathlib.Path("a.csv").write_text("time_s,ch4_ppm,alveolar_ventilation_l_min\\n0,30,9\\n9,31,9\\n")

bm.read("a.csv", warm_up=30)
assert inspect.signature(bm.read).parameters["warm_up"].default == 0
with pytest.raises(bm.InputError, match="warm_up cannot be 9000: give 0 to 600 s"):
    bm.read("a.csv", warm_up=9000)

assert main(["inspect", "a.csv", "--warm-up", "40"]) == 0
assert main(["inspect", "a.csv", "--warm-up", "9000"]) == 2

analyses = Analyses(pathlib.Path("app"))
analysis = analyses[key := analyses.new()]
analysis.add("a.csv", open("a.csv", "rb"))
analysis.set({"warm_up": "50"})
assert "Warm-up, s" in make_app(analyses, "t", 80).test_client().get(f"/{key}?token=t").text
assert "--warm-up 50" in analysis.preview.command.for_terminal()
print(seen)
"""


def test_the_manuals_new_option_is_one_declaration(run_python, tmp_path):
    root = Path(__file__).parents[2]
    page = (root / "docs" / "development.md").read_text("utf-8")
    declaration = re.search(r"## Add an option.*?^```py\n(.*?)^```", page, re.S | re.M)[1]
    for name in ("bayesmethane", "models"):
        shutil.copytree(root / name, tmp_path / name, ignore=shutil.ignore_patterns("*.nb?"))
    table = tmp_path / "bayesmethane" / "options.py"
    body = "".join(f"    {line}\n" for line in declaration.splitlines())
    table.write_text(
        table.read_text("utf-8").replace("\n\nclass Sampling", f"{body}\n\nclass Sampling"), "utf-8"
    )
    assert run_python(NEW_OPTION).splitlines()[-1] == "[30.0, 40.0, 50.0]"


@pytest.mark.parametrize(
    ("function", "tables"),
    [
        (bm.read, [Reading]),
        (bm.fit, [Sampling]),
        (bm.fit_batch, [Modelling, Sampling]),
        (bm.fit_population, [Study, Sampling]),
        (bm.design, [Planning]),
    ],
)
def test_each_option_is_a_keyword_and_no_other_is_taken(function, tables, demo):
    keywords = inspect.signature(function).parameters
    for name, row in (item for table in tables for item in table.rows().items()):
        assert keywords[name].kind == inspect.Parameter.KEYWORD_ONLY
        assert row.default is None or keywords[name].default == row.default
    with pytest.raises(TypeError, match="sede"):
        function(demo.table, sede=None)


def test_a_misspelt_reading_option_is_never_swallowed(demo, tmp_path):
    for function in (bm.fit_batch, bm.fit_population, bm.design):
        with pytest.raises(TypeError, match="did you mean ambient"):
            function(tmp_path, reading={"ambiant": 2})


def test_the_pages_command_gives_its_keywords_back():
    reading = {"rest": (-300.0, 0.0), "offsets": {"a=b.csv": -2.5, "c.csv": "auto"}, "gas": "dry"}
    reading |= {"columns": {"CO": "ignore"}, "drop_impossible": True, "pressure": "755 mmHg"}
    study = {"covariates": ["dose", "sex"], "reference": {"dose": "<=5"}}
    fitting = {"fixed": {"mu": 0.2}, "noise": "independent"}
    sampling = {"target_accept": 0.9, "seed": 0}
    words = Command("population", ("a.csv",), reading, study | fitting | sampling).words()
    args = make_parser().parse_args(words)
    found = [given(args, table) for table in (Reading, Study, Modelling, Sampling)]
    assert found == [reading, study, fitting, sampling]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--ambient", "two"], "--ambient cannot be two: give 0 to 1000 ppm."),
        (["--ambient", "inf"], "--ambient cannot be inf"),
        (["--ventilation-sd", "10"], "give 0 to 1, such as 0.1 for 10 %."),
        (["--draws", "1.5"], "give a whole number from 4 up"),
        (["--gas", "dyr"], "did you mean dry?"),
        (["--rest", "300"], "its start and a later end"),
        (["--rest", "300,0"], "its start and a later end"),
        (["--offset", "a.csv=soon"], "--offset cannot be a.csv=soon: give a number of seconds"),
        (["--set", "mu=high"], "--set cannot be mu=high: give NAME=NUMBER."),
        (["--unit", "CH4"], "LABEL=UNIT"),
    ],
)
def test_a_wrong_value_is_one_line_with_its_cure(command, words, message):
    status, out, err = command("fit", "a.csv", *words)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_numpys_numbers_are_numbers():
    asked = Sampling(seed=np.int64(3), interval=np.float32(0.5))
    assert (asked.seed, asked.interval) == (3, 0.5)


@pytest.mark.parametrize(
    ("name", "column"), [("ambient", "ambient_ppm"), ("temperature", TEMPERATURE)]
)
def test_an_option_has_the_range_of_its_column(name, column):
    assert OPTIONS[name].give.startswith("{:g} to {:g} ".format(*BY_NAME[column].possible))
