"""Each imitation of an awkward export gives its figures, or is refused for the right reason."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from exports import SHARED

CASES = {
    name: case | {"folder": expected.parent}
    for expected in (SHARED / folder / "expected.json" for folder in ("exports", "tables"))
    if expected.is_file()
    for name, case in json.loads(expected.read_text("utf-8")).items()
}


def figure(table, name):
    if name == "rows":
        return len(table)
    if name == "duration_s":
        return np.ptp(table.time_s.to_numpy())
    column, kind, *at = name.split()
    if column == "subject":
        return getattr(table.subject, kind)()
    times, values = table.loc[:, ["time_s", column]].dropna().to_numpy().T
    if kind == "at":
        return np.interp(float(at[0]), times, values)
    return times[0] if kind == "first_s" else getattr(pd.Series(values), kind)()


@pytest.mark.skipif(not CASES, reason="the shared exports are not here")
@pytest.mark.parametrize("name", CASES or ["absent"])
def test_the_case_is_right(command, monkeypatch, name):
    case = CASES[name]
    monkeypatch.chdir(case["folder"])
    status, printed, error = command("inspect", "--csv", *case["words"])
    for word in case["words"]:
        error = error.replace(word, "") if (case["folder"] / word).is_file() else error
    if status or "expect" not in case:
        assert status == 2
        assert any(cause.lower() in error.lower() for cause in case.get("refuse", [])), error
        return
    said = [x for x in error.splitlines() if case.get("notes") or not x.startswith("note")]
    assert "says" not in case or any(words in line for words in case["says"] for line in said)
    table = pd.read_csv(io.StringIO(printed), dtype={"subject": str})
    for label, wanted in case["expect"].items():
        if label == "subject":
            assert set(table.subject) == {wanted}
        elif isinstance(wanted, str):
            assert figure(table, label) == wanted
        else:
            assert figure(table, label) == pytest.approx(wanted[0], abs=wanted[1]), label
