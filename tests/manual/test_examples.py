"""The README, the manual and the notebooks run as written."""

import os
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These set up or test the project itself, which is what runs this file.
SET_UP = re.compile(r"^(make|pip) .*$", re.MULTILINE)
# A command on a line of its own, with nothing for the shell to expand.
PLAIN = re.compile(r"^(bayesmethane [\w ./=,#+-]+(?: > [\w./-]+)?)$", re.MULTILINE)
# These run beside the tests whose compiled models they share.
GROUPS = {
    "populations": "population",
    "3-a-population-study": "population",
    "extensions": "extensions",
    "clinics": "app",
    "4-your-own-data-and-model": "extensions",
    "1-the-paper": "szabo2016",
    "2-uncertainty": "szabo2016",
}
QUICK = {"input-files", "model", "results"}


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def cases(paths):
    for path in paths:
        marks = [pytest.mark.xdist_group(GROUPS[path.stem])] if path.stem in GROUPS else []
        marks += [] if path.stem in QUICK else [pytest.mark.long]
        yield pytest.param(path, id=path.name, marks=marks)


@pytest.fixture
def shell(tmp_path):
    """Runs a script in a new process, and returns what it says on standard error."""
    (programs := tmp_path / "bin").mkdir()
    (programs / "bayesmethane").write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -m bayesmethane "$@"\n'
    )
    (programs / "bayesmethane").chmod(0o755)
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}

    def run(code):
        line = ["bash", "-ec", code]
        done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        return done.stderr

    return run


@pytest.fixture
def here(shell, command, capsys):
    """Runs a block, with its Python and plain commands in this process, which has its imports."""

    def script(code):
        said = ""
        for i, part in enumerate(PLAIN.split(code)):
            if i % 2 == 0:
                said += shell(part) if part.strip() else ""
                continue
            words, _, file = part.partition(" > ")
            status, out, err = command(*shlex.split(words, comments=True)[1:])
            assert status == 0, f"{part}\n{err}"
            said += err
            if file:
                Path(file.split()[0]).write_text(out, "utf-8")
        return said

    def program(code):
        exec(code, {})
        return capsys.readouterr().err

    def run(language, code):
        with warnings.catch_warnings(record=True) as caught:
            for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
                warnings.simplefilter("ignore", hidden)  # as they are from a user
            said = script(code) if language == "sh" else program(code)
        return said + "".join(f"{x.category.__name__}: {x.message}\n" for x in caught)

    return run


@pytest.mark.parametrize("page", list(cases(filter(examples, PAGES))))
def test_examples_run_without_stray_warnings(page, shell, here):
    for language, block in examples(page):
        code = SET_UP.sub("", block)
        # A user's first command gets a new process, which shows any warning from an import.
        said = shell(code) if code.strip() == "bayesmethane demo" else here(language, code)
        assert set(re.findall(r"(\w+Warning):", said)) <= {"FitWarning"}, said


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("path", list(cases(sorted(ROOT.glob("notebooks/*.ipynb")))))
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    # Else PyTensor 2, installed by pip, warns in any `pm.sample` that it has found no BLAS.
    monkeypatch.setenv("PYTENSOR_FLAGS", "blas__ldflags=")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not re.search(r"\w+Warning:", "".join(output.get("text", "") for output in outputs))
    assert not re.search(r"from bayesmethane|import bayesmethane\.", path.read_text("utf-8"))
