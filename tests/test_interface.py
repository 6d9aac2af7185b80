"""Whatever interface.json lists keeps working. The interface may grow, but never shrink."""

import argparse
import inspect
import json
from pathlib import Path

import pytest

import bayesmethane as bm
from bayesmethane.cli import make_parser

PINNED = json.loads((Path(__file__).parent / "interface.json").read_text("utf-8"))
MEMBERS = ["Fit.save", "Fit.summary", "Fit.to_arviz", "Fit.to_dict"]


def arguments(name):
    """Each argument as it is written in the signature, with * before one that needs its name."""
    found = bm
    for part in name.split("."):
        found = getattr(found, part)
    if inspect.isclass(found):
        return []
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(found).parameters.values()
    ]


def flags():
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(parser._option_string_actions) for name, parser in commands.choices.items()
    }


def test_every_public_name_is_pinned():
    assert {*bm.__all__, *MEMBERS} == set(PINNED["python"])
    assert {"idata", "recordings"} <= {*dir(bm.Fit), *bm.Fit.__dataclass_fields__}
    assert flags().keys() == PINNED["commands"].keys()


@pytest.mark.parametrize("name", PINNED["python"])
def test_signatures_only_gain_optional_keywords(name):
    now, pinned = arguments(name), PINNED["python"][name].split(", ")
    assert [text for text in now if text in pinned] == [text for text in pinned if text]
    assert all(text.startswith("*") and "=" in text for text in now if text not in pinned)


@pytest.mark.parametrize("name", PINNED["commands"])
def test_no_flag_is_lost(name):
    assert set(PINNED["commands"][name].split()) <= set(flags()[name])
