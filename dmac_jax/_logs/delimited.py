"""A table from delimited text, wherever its header is, and whatever else was printed between the rows."""

import csv
import re
from collections.abc import Sequence
from itertools import accumulate, islice
from statistics import mode

import pandas as pd

from .columns import MISSING, MONITOR, Header, Table, count_in

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 200
_NUMERIC = re.compile(r"""[\s"',;|]*[-+−]?\.?\d""")  # How a number, a date or a duration begins.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]?(\W|$))")  # But not #DIV/0!.
_MONITOR = r"(?m)^\[?(\d\d:\d\d:\d\d[.,]\d+)(?:\] ?| -> )"  # A serial monitor's stamp before each line.
_PAIR = re.compile(r"""["']?([^\W\d][\w./()\[\]]*)["']? *[:=] *"?([^\s,;|"}]+)""")
_QUOTED = r'"(?<![^\s,;|]")(?:[^"]|""){0,5000}+"(?![^\s,;|])'
_LABVIEW_STEP = r"(?m)^Delta_X[\t,](\d+[.,]\d+(?:E[-+]?\d+)?)"
Lines = dict[int, str]


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line and (separator != " " or not ("(" in line or "[" in line)):
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    if separator == " ":  # A unit in brackets belongs to the name before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)]
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))]


def _uncommented(line: str) -> str:
    return re.sub(r"^\s*(#+|%+|//)[ \t]*(?=[^,;|])", "", line[:100_000])


def _shape(cells: Sequence[str]) -> tuple[bool, ...]:
    """Which cells hold a number or a time."""
    return tuple(bool(_NUMERIC.match(cell)) and not re.search(r"[^\W\d_]{5}", cell) for cell in cells)


def _is_data(cells: Sequence[str], usual: tuple[bool, ...]) -> bool:
    """Whether a row has only numbers, or has its words where the rows further down have theirs."""
    if len(cells) < 2 or any(re.search(r"[;\t|]|\d +[-\d]+[.,]\d", cell) for cell in cells):
        return False  # It was split at the wrong mark.
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return all(_shape(filled)) or (sum(usual) > 1 and _shape(cells) == usual)


def _find_header(lines: Lines, names: Sequence[str]) -> tuple[int, list[str] | None, str]:
    """The line above the data, the names in it, and the data's separator. Without a header the names are None."""
    filled = list(islice(((at, _uncommented(line)) for at, line in lines.items() if line.strip()), _HEADER_WITHIN))
    rows = [(at, _split(line, mark), mark) for at, line in filled for mark in _SEPARATORS]
    sample = [line for line in islice(lines.values(), filled[-1][0] + 30) if re.search(r"\d", line)][-21:] or [""]
    usual = {mark: mode(_shape(_split(line, mark)) for line in sample) for mark in _SEPARATORS}
    data = [row for row in rows if _is_data(row[1], usual[row[2]])]
    start, first, separator = data[0] if data else (max(lines) + 1, [], ",")

    def fitness(row: tuple[int, list[str], str]) -> tuple[int, bool, int]:
        words = sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in row[1]) * (row[2] != " ")
        return count_in(names, row[1]), len(row[1]) == len(first), words

    worded = {at for at, line in filled if re.search(r"[^\W\d_eE]", line)} - {at for at, *_ in data}
    likely = [row for row in rows if row[0] in worded and (row[0] < start or fitness(row)[0] == len(names))]
    # A line that has the rows' own separator is not also split at the spaces within its names.
    whole = {at for at, cells, mark in likely if mark != " " and len(cells) == len(usual[mark]) > 1}
    likely = [row for row in likely if row[2] != " " or row[0] not in whole]
    at, header, own = best = max(likely, key=fitness, default=rows[0])
    if data and (not likely or fitness(best) <= (0, False, 2)):
        return start - 1, None, separator
    # The rows may have another separator than the header, and one more at their end.
    fitting = [mark for mark in (own, *_SEPARATORS) if len(usual[mark]) - len(header) in (0, mark != " ")]
    fitting += [separator] * (len(first) == len(header))
    if not fitting and own == " " and fitness(best)[0] and data:
        raise ValueError(
            f"The header has {len(header)} words, and its rows have {len(first)} cells. "
            "Quote names that hold spaces, or separate the columns by commas."
        )
    return at, header, [*fitting, own][0]


def _is_message(line: str, cells: list[str], width: int, separator: str) -> bool:
    if len(cells) == 1 or not (_NUMERIC.match(line) or re.search(r"\d", line)):
        return any(cell.lower() not in MISSING for cell in cells)
    if separator == " ":  # Spaces cannot show which cell is missing, so a short row is no row.
        return len(cells) < width or (len(cells) > width and not _NUMERIC.match(line))
    return len(cells) < width and not _NUMERIC.match(line)


def _from_columns(lines: Lines, names: Sequence[str]) -> Table:
    above, header, separator = _find_header(lines, names)
    body, headless = {at: line for at, line in lines.items() if at > above}, header is None
    header = header or [str(i) for i in range(len(_split(_uncommented(body[above + 1]), separator)))]
    known = Header(header)
    for name in names:
        if not known.several(name):
            known.find(name, headless)
    width, repeated = len(header), None if headless else lines[above].strip()
    least = width if separator == " " else min(width, 3)  # The cells in a row of units.
    rows, breaks, skipped, begun = {}, [], [], False
    for at, line in body.items():
        cells = _split(line, separator)
        if line.strip() == repeated:
            breaks.append(at)
        elif not (begun or re.search(r"\d", line)) and len(units := _split(_uncommented(line), separator)) >= least:
            rows[at] = units
        elif _COMMENT.match(line):
            continue
        elif _is_message(line, cells, width, separator):
            skipped.append(at)
        elif any(cells[width:]):
            raise ValueError(f"Line {at} has more cells than the header. Are its decimal commas unquoted?")
        else:
            rows[at], begun = cells, begun or any(cells)
    cells = pd.DataFrame([(row + [""] * width)[:width] for row in rows.values()], list(rows), header)
    notes = ["The log has no header, so its columns are numbered from 0."] * headless
    return Table(cells, breaks, skipped, notes, separator == ";", headless)


def _from_pairs(lines: Lines, names: Sequence[str]) -> Table | None:
    """A table from lines such as `x:1.5, u:2`, as serial plotters and JSON loggers write them."""
    labels = [list(dict(_PAIR.findall(line))) for line in islice(lines.values(), _HEADER_WITHIN)]
    if sum(count_in(names, each) == len(names) for each in labels if each) < 3:
        return None
    pairs = {at: dict(_PAIR.findall(line)) for at, line in lines.items()}
    rows = {at: row for at, row in pairs.items() if len(row) >= len(names) - 1 or not lines[at].strip()}
    return Table(pd.DataFrame(list(rows.values()), list(rows)).fillna(""), [], sorted(lines.keys() - rows.keys()))


def _lines(text: str) -> Lines:
    """The lines by their numbers. Those that one quoted cell runs over are joined, under the first number."""
    if any(line.count('"') % 2 for line in text.split("\n")):
        text = re.sub(_QUOTED, lambda cell: cell[0].replace("\n", "\0"), text)
    lines = text.split("\n")
    numbers = accumulate((1 + line.count("\0") for line in lines), initial=1)
    return {at: line.replace("\0", " ") for at, line in zip(numbers, lines, strict=False)}


def _is_cut_off(cells: pd.DataFrame) -> bool:
    """Whether the last row ends early, or in a cell that is shorter than any in the rows above it."""
    lengths = cells.tail(100).map(lambda cell: len(cell.lstrip("+-"))).to_numpy()
    above, end = lengths[:-1][lengths[:-1].any(1)], max(lengths[-1].nonzero()[0], default=-1)
    shorter = end >= 0 and lengths[-1, end] < min(filter(None, above[:, end]), default=0)
    return len(above) > 1 and bool(shorter or above[:, end + 1 :].all(0).any())


def read_table(text: str, names: Sequence[str], path: object) -> Table:
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    monitored = re.search(_MONITOR, text[:10_000])
    lines = _lines(re.sub(_MONITOR, "", text) if monitored else text)
    table = _from_pairs(lines, names) or _from_columns(lines, names)
    cells, notes = table.cells.rename_axis("Line"), list(table.notes)
    if table.skipped:
        first, more = table.skipped[0], f", and {len(table.skipped) - 1} more" * (len(table.skipped) > 1)
        notes.append(f"Skipped line {first}, {lines[first].strip()[:40]!r}{more}: not a row of data.")
    if lines[last := max(lines)].strip() and last in cells.index[-1:] and _is_cut_off(cells):
        cells = cells.iloc[:-1]
        notes.append(f"Skipped the last line, {last}, which seems to be cut off: {lines[last][-40:]!r}.")
    if (step := re.search(_LABVIEW_STEP, text[:10_000])) and not cells.iloc[:, 0].any():
        filled = (cells != "").any(axis=1)
        cells.iloc[:, 0] = (filled.cumsum() * float(step[1].replace(",", "."))).astype(str).where(filled, "")
        notes.append(f"The time column is empty, so the rows are taken to be Delta_X = {step[1]} apart.")
    if monitored:
        stamps = pd.Series(["", *text.split("\n")]).str.extract(_MONITOR)[0]
        cells = cells.assign(**{MONITOR: stamps.fillna("")[cells.index]})
    return table._replace(cells=cells, notes=notes)
