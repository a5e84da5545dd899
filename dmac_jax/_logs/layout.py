"""From the first lines of a text, where its header is and what parts its cells."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import mode
from typing import NamedTuple

from .._outcomes.time_units import UNIT_OF
from .cells import MISSING
from .columns import Header
from .stamps import NAMED, rank_of_name

COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]?(\W|$))")  # But not #DIV/0!.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_CELL = {mark: re.compile(rf'(?:^|[{mark}]) *((?:"(?:[^"]|"")*+")?[^{mark}]*)') for mark in _SEPARATORS[:-1]}
_CELL[" "] = re.compile(r'"[^"]*"|\S+')
_NAME = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]{0,99}[)\]])?')  # A unit belongs to the word before it.
_NUMBER = re.compile(r"[-+−]?\.?\d")
_UNPARTED = re.compile(r"[-+]?\d\S*(,\S*,|\.\d+,|,$)|\d+ +[-+]?\d[\d.:-]*$")  # As a wrong separator leaves cells.


class Layout(NamedTuple):
    above: int  # The line of the header, or else the one above the rows.
    start: int  # The first line of numbers.
    names: list[str] | None
    separator: str


def split(line: str, separator: str) -> list[str]:
    if '"' in line:
        return [cell.strip().strip('"') for cell in _CELL[separator].findall(line)]
    return line.split(None if separator == " " else separator)


def uncommented(line: str) -> str:
    return re.sub(r"^\s*(#+|%+|//)[ \t]*(?=[^,;|])", "", line)


def _rows(head: dict[int, str], sample: list[str], widths: dict[str, int]) -> tuple[str, set[int]]:
    """The separator of the sample, and the lines that have only numbers, or their words where it has its own."""

    def cells(line: str, mark: str) -> list[str]:
        return [cell.strip() for cell in split(line[:2000], mark)[:50]]

    def parts(mark: str) -> tuple[bool, bool]:
        return widths[mark] > 1, not any(map(_UNPARTED.match, cells(sample[len(sample) // 2], mark)))

    def words(row: list[str]) -> tuple[int, ...]:
        return tuple(i for i, cell in enumerate(row) if not _NUMBER.match(cell) and cell.lower() not in MISSING)

    separator = max(_SEPARATORS, key=parts)
    usual = [each for each, n in Counter(words(cells(line, separator)) for line in sample).items() if n > 2]
    rows = {at: cells(line, separator) for at, line in head.items() if not COMMENT.match(line)}
    least = min(widths[separator], 2)
    full = (at for at, row in rows.items() if len(row) >= least and any(map(_NUMBER.match, row)))
    return separator, {at for at in full if words(rows[at]) in [(), *usual]}


def find(head: dict[int, str], names: Sequence[str]) -> Layout:
    """The header is the line of words that answers best to the names. It may have a separator of its own."""
    sample = [line for line in head.values() if re.search(r"\d", line) and not COMMENT.match(line)][-21:] or [""]
    widths = {mark: mode(len(split(line, mark)) for line in sample) for mark in _SEPARATORS}
    separator, rows = _rows(head, sample, widths)
    width, start = widths[separator], min(rows, default=max(head) + 1)
    likely, trailing = [], any(line.rstrip(" ").endswith(separator) for line in sample)
    for at, line in head.items():
        for mark in _SEPARATORS if at not in rows and re.search(r"[^\W\d_eE]", line) else ():
            parted = _NAME.findall(uncommented(line)) if mark == " " else split(uncommented(line), mark)
            header = [cell.strip('"').replace('""', '"').strip() for cell in parted[: width + 10_000]]
            found, fits = Header(header).count(names), width - len(header) in (0, trailing)
            if (at < start or found == len(names)) and (len(header) > 1 or width == 1 or found):
                likely.append((found, fits, mark == separator, sum(map(bool, header)), -at, header, mark))
                if mark == separator and fits:  # Then the spaces within its names part nothing.
                    break
    found, fits, *_, at, header, own = max(likely, default=(0, False, 0, [], ""))
    if not (found or fits or (own == separator != " " and len(header) > 2)):
        return Layout(start - 1, start, None, separator)
    # OpenFOAM names its clock on a second line, and so does pandas below a header of several levels.
    for first in (split(uncommented(line), own)[0] for below, line in head.items() if -at < below < start):
        if rank_of_name(first) == NAMED != rank_of_name(header[0]) and first.lower() not in UNIT_OF:
            header[0] = first
    if own == " " == separator and found and not fits and start in head:
        raise ValueError(
            f"The header has {len(header)} words, and its rows have {width} cells. "
            "Quote names that hold spaces, or separate the columns by commas."
        )
    own = own if len(header) > 1 else "\t"
    return Layout(-at, start, header, own if found and widths[own] == len(header) else separator)
