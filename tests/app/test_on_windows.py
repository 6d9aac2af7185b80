"""What Windows does otherwise, by imitation."""

import mimetypes
import re
import subprocess
import sys

import psutil
import pytest

from bayesmethane.app import child, runs
from bayesmethane.app.commands import Command
from bayesmethane.app.server import make_app

NAMES = ["R&D.csv", "ride(1).csv", "a b.csv", "%PATH%.csv", "50%.csv", "$x.csv", "a^b;c,d.csv"]
NAMES += ["it's.csv", "it’s.csv", "`a.csv", "@a.csv", "#1.csv", "{a}.csv", "Müller.csv"]
LABELS = {'5" tube': "ignore", "a\\": "ignore", "CO2 %": "co2_percent", "a|b>c": "ignore"}


def by_cmd(line):
    """As cmd and then Microsoft's C runtime take a line apart."""
    assert not re.search(r"%\w+%", line)  # it would be expanded
    outside = line.split('"')[::2]
    assert not any(re.search(r"[&|<>(),;]|\^(?!%)", part) for part in outside)
    line = '"'.join(x if i % 2 else x.replace("^", "") for i, x in enumerate(line.split('"')))
    words, quoted, i = [""], False, 0
    while i < len(line):
        token = re.compile(r'\\+"|""|.' if quoted else r'\\+"|.').match(line, i)[0]
        i += len(token)
        if token == '""':
            words[-1] += '"'
        elif token.endswith('"'):
            slashes, odd = divmod(len(token) - 1, 2)
            words[-1] += "\\" * slashes + '"' * odd
            quoted ^= not odd
        elif token == " " and not quoted:
            words.append("")
        else:
            words[-1] += token
    return words


def by_powershell(line):
    """Outside single quotation marks, only the plainest words are safe."""
    found = re.findall(r"'((?:[^'’]|['’]{2})*)'(?= |$)|(\S+)", line)
    assert all(re.fullmatch(r"[\w./:=-]*", bare) for _, bare in found)
    return [bare or re.sub("(['’]).", r"\1", quoted) for quoted, bare in found]


@pytest.mark.parametrize(
    ("shell", "parse"), [("Command Prompt", by_cmd), ("PowerShell", by_powershell)]
)
def test_the_command_is_quoted_for_each_shell(shell, parse):
    command = Command("fit", tuple(NAMES), {"columns": LABELS, "rest": (-300.0, 0.0)}, {})
    assert parse(command.for_terminal(shell)) == ["bayesmethane", *command.words()]


def test_scripts_are_served_as_such_whatever_the_registry_says():
    for ending in (".js", ".css"):
        mimetypes.add_type("text/plain", ending)
    get = make_app({}, "t", 80).test_client().get
    kinds = [get(f"/static/page.{ending}?token=t").mimetype for ending in ("js", "css")]
    assert kinds == ["text/javascript", "text/css"]


def test_cancelling_ends_all_where_there_are_no_signals(monkeypatch):
    """There, to terminate is to kill, and a process that is ending denies access."""

    def denied(process):
        raise psutil.AccessDenied(process.pid)

    monkeypatch.setattr(psutil.Process, "terminate", psutil.Process.kill)
    monkeypatch.setattr(psutil.Process, "resume", denied)
    monkeypatch.setattr(runs, "_PATIENCE_S", 0.2)
    sleeper = [sys.executable, "-Sc", "import time; print(flush=True); time.sleep(600)"]
    parent = [sys.executable, "-Sc", f"import subprocess; subprocess.run({sleeper})"]
    with subprocess.Popen(parent, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        family = child.family(psutil.Process(process.pid))
        runs._end(family)
        assert len(family) == 2 and process.stdout.read() == b""  # both have closed it
