"""Names of subjects, visits and levels that differ only in how they were typed."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import combinations

from bayesmethane.messages import Message, Messages

# The + of A+, the < of <40 and the point of 1.5 have a meaning; a dash between words has none.
_JOINERS = re.compile(
    r"[\s_'’\u200b\ufeff]+|(?<=[^\W\d])[-–.](?=[\w\s])|(?<=\d)[-–](?=[^\W\d])|\.$"
)
_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)[.,]0{1,2}$")
_GENOTYPE = re.compile(r"([a-z])\1", re.I)  # AA, Aa and aa are three


def plain(name: str) -> str:
    """A name without its case, accents, spaces and leading zeros."""
    if _GENOTYPE.fullmatch(name):
        return name
    letters = unicodedata.normalize("NFKD", name).casefold()
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return _JOINERS.sub("", _ZEROS.sub("", bare))


def with_digits(name: str) -> str:
    """Beside a digit, the letters O, I and l may be slips for digits, as in PO3."""
    digits = str.maketrans("oOIl", "0011")
    return re.sub(r"[oOIl]+(?=\d)|(?<=\d)[oOIl]+", lambda x: x[0].translate(digits), name)


@lru_cache(maxsize=65_536)
def lookalike(name: str) -> str:
    return plain(with_digits(name))


def variants(names: Iterable[str], same: Callable[[str], str] = plain) -> list[list[str]]:
    """Each set of spellings of one name, with the commonest first."""
    groups: dict[str, list[str]] = {}
    for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], item[0])):
        groups.setdefault(same(name), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def unified(label: str, names: list[str]) -> tuple[list[str], Messages]:
    """A column's `names`, each in its commonest spelling, and a warning for each that changed."""
    groups = variants(filter(None, names))
    usual = {other: first for first, *others in groups for other in others}
    said = [
        Message("spellings_merged", name=label, usual=first, others=others, of_study=True)
        for first, *others in groups
    ]
    return [usual.get(name, name) for name in names], said


def near_misses(levels: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs such as M and male, or placebo and plcebo, which only their writer can judge."""
    pairs = combinations(sorted(set(levels), key=lambda x: (len(plain(x)), x)), 2)
    return [(a, b) for a, b in pairs if _is_slip(plain(a), plain(b))]


def _is_slip(short: str, long: str) -> bool:
    if not (short.isalpha() and long.isalpha()) or short[0] != long[0]:
        # Without its first letter it is a slip, unless that letter negates, as in atypical.
        return len(short) > 4 and long[1:] == short and long[0] != "a" and long.isalpha()
    if long.removeprefix(short.rstrip("ivx")).strip("ivx") == "":
        return False  # Roman numerals, as in type I and type II
    if len(short) == 1:
        return len(long) > 2  # unlike the blood groups A and AB
    start = next((i for i, c in enumerate(short) if c != long[i]), len(short))
    a, b = short[start:], long[start:]
    # A last letter of their own marks true levels, as in drugA and drugB.
    changed, swapped = len(a) > 1 and a[1:] == b[1:], len(a) > 1 and a[1::-1] + a[2:] == b
    return (len(long) > 3 and (a == b[1:] or swapped)) or (len(short) > 4 and changed)
