"""Survey an .ods file, in which a few bytes may repeat a row or a cell any number of times."""

import zipfile
from xml.parsers import expat

from bayesmethane.recordings.formats.cells import Block
from bayesmethane.recordings.formats.surveys.survey import Survey

CONTENT = "content.xml"


def survey(archive: zipfile.ZipFile) -> list[Survey]:
    sheets: list[Survey] = []
    merged: list[Block] = []
    struck: set[str] = set()  # names of styles
    row = column = height = 0
    style, hidden = "", False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, merged, style, hidden
        if tag == "style:style":
            style = attributes.get("style:name", "")
        elif attributes.get("style:text-line-through-style", "none") != "none":
            struck.add(style)
        elif tag == "table:table":
            merged = []
            sheets.append(Survey(merged=merged))
            row = height = 0
        elif tag == "table:table-row":
            row, column, height = row + height, 0, _count(attributes, "rows-repeated")
            hidden = attributes.get("table:visibility", "visible") != "visible"
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            width = _count(attributes, "columns-repeated")
            if any(name.startswith(("office:", "table:formula")) for name in attributes):
                sheets[-1].fill(
                    ((row, column), (row + height - 1, column + width - 1)),
                    percent=attributes.get("office:value-type") == "percentage",
                    struck=attributes.get("table:style-name") in struck,
                    hidden=hidden,
                )
            if (span := _count(attributes, "rows-spanned")) > 1:
                merged.append(((row, column), (row + span - 1, column)))
            column += width

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open(CONTENT) as stream:
        parser.ParseFile(stream)
    return sheets


def _count(attributes: dict[str, str], name: str) -> int:
    count = int(attributes.get(f"table:number-{name}", 1))
    if count < 1:
        raise ValueError("a count is positive")
    return count
