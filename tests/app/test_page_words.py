"""Every cure on the page names a control that is on it. All data here are made up."""

import re
from pathlib import Path

import pytest

from bayesmethane import messages
from bayesmethane.app.fields import FIELDS
from bayesmethane.app.notices import Screen, notice, on_page
from bayesmethane.messages import Message, catalogue

SCREEN = Screen({("a.csv", "X"): "place"}, ["a.csv"])
CONTROLS = {*FIELDS, "columns", "column:place", "unit:place", "offset:a.csv", "categorical:X"}
CONTROLS |= {"kind", "model", "covariates"}
# The page checks each field alone, never passes these options, and gives no folder.
NEVER_PASSED = re.compile(r"--(out|free|population|noise-model|scheduler|ch4|port|set\}|\{flag)")
NEVER_SHOWN = re.compile(
    r".*_(in_python|on_page)|is_folder|already_read|subjects_tables|more_mistakes|unknown_encoding"
    r"|run_not_recorded|spot_samples|cannot_be_compared"
)
OF_THE_ADDRESS = {"app_no_page", "app_token_wrong"}  # these are no part of the page
OTHER_COMMANDS = {"cli", "exchange", "planning"}
TERMINAL = re.compile(
    r"--\w|`|\bbm\.|“”|\b[Pp]ass “|\b[A-Z]{4,}=|=[A-Z]{4,}|\b(cp125\d|SECONDS|UNIT|LABEL)\b"
)


class Anything(str):
    """It can stand for a text, a number or a list in any message."""

    def __format__(self, spec):
        return str(self)

    def __getitem__(self, key):
        return self

    def __iter__(self):
        return iter([self])

    def __getattr__(self, name):
        return self

    def __int__(self):
        return 2


def codes():
    """All but those that only another command uses."""
    package = Path(messages.__file__).parents[1]
    sources = {path: path.read_text("utf-8") for path in package.rglob("*.py")}
    users = {}
    for path, source in sources.items():
        for word in re.findall(r'"(\w+)"', source):
            users.setdefault(word, set()).add(path.relative_to(package).parts[0])
    return [
        code
        for code, (_, words) in catalogue.catalogue().items()
        if users.get(code, {"app"}) - OTHER_COMMANDS
        and not (NEVER_SHOWN.fullmatch(code) or NEVER_PASSED.search(words))
    ]


def said(code):
    words = catalogue.catalogue()[code][1]
    values = dict.fromkeys(re.findall(r"\{(\w+)", words), "X")
    values |= {
        "file": "a.csv",
        "encoding": "cp1251",
        "column": "X" if "{column:," in words else "ch4_ppm",
    }
    return Message(code, **{name: Anything(text) for name, text in values.items()})


def text_of(found):
    return "".join(piece.text for piece in found.pieces)


def test_no_message_speaks_the_terminals_language():
    wrong = {}
    for code in codes():
        with on_page():
            found = notice(said(code), "error", SCREEN)
        links = {piece.field for piece in found.pieces} - {""}
        if TERMINAL.search(text_of(found)) or links - CONTROLS:
            wrong[code] = text_of(found)
    # For a new message that fails: give it a CODE_on_page in app.toml, or list it in NEVER_SHOWN.
    assert {code: wrong[code] for code in wrong.keys() - OF_THE_ADDRESS} == {}
    assert len(codes()) > 200


def test_a_commands_own_words_get_the_same_links():
    for code in codes():
        if f"{code}_on_page" not in catalogue.catalogue():
            with on_page():
                direct = notice(said(code), "warning", SCREEN)
            with on_page(marked=False):
                printed = notice(str(said(code)), "warning", SCREEN)
            assert "--" not in text_of(printed), code
            assert len(printed.pieces) == len(direct.pieces), code


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        (b"\xff\xd8\xff\xe0\x00\x10JFIF\x00" + bytes(range(256)), "press Remove beside it"),
        (b"Dear colleague,\nthe file follows.\n", "holds no table of readings: press Remove"),
        (b"0,30\n10,31\n20,29\n", "set the right column’s “Read as” to “Time”"),
        (b"Uhr X,CH4 (ppm)\n0,30\n10,31\n", "set the right column’s “Read as” to “Time”"),
        (b"time_s;ch4_ppm\n0;1,200\n10;1,300\n", "set “Decimal mark” to “Point, as in 2.5” or"),
        (b"Time,CH4 (ppm)\n0,30\n10,31\n20,29\n", "set “Unit” of “Time” to “s” or"),
    ],
)
def test_a_cure_names_its_control_and_the_value(session, content, cure):
    session.add("a.csv", content)
    assert cure in session.errors()[0]


@pytest.mark.parametrize("name", ["report.html", "photo.JPG", "scan.pdf"])
def test_a_document_is_not_read(session, name):
    session.add(name, "<img src=" + "A/b+" * 30_000 + ">\n1,2\n")
    (error,) = session.errors()
    assert error.startswith(f"{name} holds no table of readings: press Remove")


def test_an_alphabet_is_named_as_in_its_menu(session):
    rows = [f"{name},{t},30,10" for name in ("Иванов Пётр", "Смирнова Анна") for t in (0, 10, 20)]
    text = "\n".join(["subject,time_s,ch4_ppm,alveolar_ventilation_l_min", *rows])
    session.add("a.csv", text.encode("cp1251"))
    page = session.page().replace('value="cp125', "")
    assert "read as “Cyrillic”" in page and "cp125" not in page
