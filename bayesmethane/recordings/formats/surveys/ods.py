"""Survey an .ods file, in which a few bytes may repeat a row or a cell any number of times."""

import zipfile
from xml.parsers import expat

from bayesmethane.recordings.formats.cells import Block
from bayesmethane.recordings.formats.surveys.survey import Survey

CONTENT = "content.xml"


def survey(archive: zipfile.ZipFile) -> list[Survey]:
    sheets: list[Survey] = []
    merged: list[Block] = []
    row = column = height = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, merged
        if tag == "table:table":
            merged = []
            sheets.append(Survey(merged=merged))
            row = height = 0
        elif tag == "table:table-row":
            row, column, height = row + height, 0, _count(attributes, "rows-repeated")
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            width = _count(attributes, "columns-repeated")
            if any(name.startswith(("office:", "table:formula")) for name in attributes):
                percent = attributes.get("office:value-type") == "percentage"
                block = (row, column), (row + height - 1, column + width - 1)
                sheets[-1].fill(block, percent=percent)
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
