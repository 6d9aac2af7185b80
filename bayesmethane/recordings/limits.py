"""How much is read. Each limit is well above a 24-hour recording at 1 Hz."""

from bayesmethane.errors import refusal

FILE_MB = 100
UNPACKED_MB = 600
ROWS = 1_000_000
COLUMNS = 2000
LINE = 200_000  # characters
LABEL = 200  # characters that are looked at
CELLS = 25_000_000
SPARSE_CELLS = 5_000_000  # of a workbook in which nine cells in ten are empty
DAYS = 7
HEADER_ROWS = 500  # how far down a header is looked for


def refuse_above(name: str, amount: float, limit: int, unit: str) -> None:
    if amount > limit:
        raise refusal("above_limit", file=name, amount=amount, unit=unit, limit=limit)
