"""A table from text: its rows of data go to pandas, and whatever else was printed between them is set aside."""

import contextlib
import io
import re
import warnings
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from . import layout
from .cells import MISSING, Table, as_array, decimal_mark, require_rows
from .columns import Header, Options, Wanted
from .layout import COMMENT, Layout, split
from .stamps import MONITOR

HEAD = 230  # The lines in which a header is sought, and enough to see the rows below it.
_LONGEST = 10_000_000
_OPENING = r'"(?<![^\s,;|]")'
_QUOTED = _OPENING + r'(?:[^"]|""){0,5000}+"(?![^\s,;|])'
_LINE = re.compile(rf'(?m)^(?:[^"\n]+|{_QUOTED}|({_OPENING})|")*')
_NUMERIC = re.compile(r"""[\s"',;|]*[-+−]?\.?\d""")  # How a number, a date or a duration begins.
_PAIR = re.compile(r"""(?<!\w)([^\W\d][\w./()\[\]]{0,99})["']? *[:=] *"?([^\s,;|"}]+)""")
_STAMP = r"(?m)^\[?(\d\d:\d\d:\d\d[.,]\d+)(?:\] ?| -> )"  # A serial monitor puts it before each line.
_LABVIEW_STEP = r"(?m)^Delta_X[\t,](\d+[.,]\d+(?:E[-+]?\d+)?)"


def read_table(read: Callable[[], tuple[str, int]], wanted: Wanted, options: Options, path: object) -> Table:
    """`read` gives the text, and how many NULs were dropped from it."""
    text, padding = read()
    if long := re.search(rf"(?m)^.{{{_LONGEST}}}", text):
        line = text.count("\n", 0, long.start()) + 1
        raise ValueError(f"Line {line} of {path} has over {_LONGEST:,} characters. Give each sample its own line.")
    stamps = re.findall(f"{_STAMP}|^", text) if re.search(_STAMP, text[:10_000]) else []
    text = re.sub(_STAMP, "", text) if stamps else _without_vectors(text)
    names = wanted.names(options.time, options.trial)
    if not (head := _head(text)):
        raise ValueError(f"{path} is empty.")
    if labels := _labels(head, names):
        head = _head(text := "\n".join(_as_row(line, labels) for line in text.split("\n")))
    form = Layout(0, 0, labels, "\t") if labels else layout.find(head, wanted.names())
    sample = [line for at, line in head.items() if at > form.above]
    if len(sample) < 2 and len(head) >= HEAD:
        raise ValueError(
            f"{path} has no rows of numbers within its first 200 lines. Remove what stands above them."
        )
    if len(sample) < 2:
        require_rows(sum(at >= form.start for at in head))
    header = Header(form.names or range(len(split(sample[0], form.separator))))
    places = {name: header.several(name) or [header.find(name)] for name in names}
    table, data = _rows(text, form, header, head.get(form.above, "").strip() if form.names else "")
    step, notes = re.search(_LABVIEW_STEP, text[:10_000]), [f"Skipped {padding:,} NUL bytes."] * bool(padding)
    del text  # It would double the memory that pandas needs.

    semicolons, decimal = form.separator == ";", options.decimal
    with contextlib.suppress(ValueError):  # The other rows may settle it.
        rows = (split(line, form.separator) for line in sample[:-22:-1])
        cells = (row[i] for row in rows for name in wanted.names() for i in places[name] if i < len(row))
        decimal = decimal or decimal_mark(islice(cells, 10_000), semicolons)
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            data,
            sep=r"\s+" if form.separator == " " else form.separator,
            names=range(len(header.names)),
            index_col=False,
            decimal=decimal or ".",
            skipinitialspace=True,
            low_memory=len(header.names) < 1000,  # Its chunks would have too few rows.
        )
    columns, notes = [as_array(column) for _, column in frame.items()], [*notes, *table.notes]
    if step and pd.isna(columns[0]).all():
        columns[0] = np.arange(len(frame)) * float(step[1].replace(",", "."))
        notes.append(f"The time column is empty, so the rows are taken to be Delta_X = {step[1]} apart.")
    if stamps:
        header.names.append(MONITOR)
        columns.append(np.array(stamps, object)[table.rows - 1])
    return table._replace(columns=columns, decimal=decimal or ".", semicolons=semicolons, notes=notes)


def _without_vectors(text: str) -> str:
    """OpenFOAM writes the vector at probe 0 as (1 2 3). Its parts become the columns 0.1, 0.2 and 0.3."""
    if not (text.startswith("# Probe") and (vector := re.search(r"(?m)^\s*[\d.e+-]+\s+\((.*?)\)", text))):
        return text
    parts = " ".join(rf"\g<0>.{i}" for i in range(1, 1 + len(vector[1].split())))
    text = re.sub(r"(?m)^#\s*(Probe|Time)[ \t\d]+$", lambda line: re.sub(r"\d+", parts, line[0]), text)
    return text.replace("(", " ").replace(")", " ")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers. Those that one quoted cell runs over are joined, under the first number."""
    at = 1
    for found in _LINE.finditer(text):
        line = re.sub(f"({_QUOTED})|{_OPENING}", r"\1", found[0]) if found[1] else found[0]  # It is never closed.
        yield at, line.replace("\n", " ")
        at += 1 + line.count("\n")


def _head(text: str) -> dict[int, str]:
    """The first lines that hold anything. Comments do not count, since there may be one for each sensor."""
    head, count = {}, 0
    for at, line in _lines(text):
        if line.strip(' \t,;|"'):
            head[at], count = line, count + (not COMMENT.match(line))
        if count == HEAD or len(head) == 100 * HEAD:
            break
    return head


def _labels(head: dict[int, str], names: Sequence[str]) -> list[str]:
    """Those of lines such as `x:1.5, u:2`, as serial plotters and JSON loggers write them."""
    found = [dict(_PAIR.findall(line)) for line in head.values() if _PAIR.search(line, 0, 999)]
    whole = [each for each in found if Header(each).count(names) == len(names)]
    return list({label: None for each in whole for label in each}) if len(whole) > 2 else []


def _as_row(line: str, labels: Sequence[str]) -> str:
    pairs = dict(_PAIR.findall(line))
    return "\t".join(pairs.get(label, "") for label in labels) if pairs.keys() & labels else line.replace("\t", " ")


def _rows(text: str, form: Layout, header: Header, repeated: str) -> tuple[Table, io.BytesIO]:
    """What each line is, in a table that has no columns yet, and the rows of data."""
    separator, width, at = form.separator, len(header.names), 0
    data, rows, latest, breaks, skipped, empty = io.BytesIO(), array("q"), deque(maxlen=100), [], {}, []
    for at, line in (each for each in _lines(text) if each[0] > form.above):
        cells = split(line, separator)
        if repeated and line.strip() == repeated:
            breaks.append(at)
            continue
        if len(cells) != width or not _NUMERIC.match(line):  # Nearly all rows need no closer look.
            units = split(layout.uncommented(line), separator) if at < form.start else []
            if not "".join(cells).strip():
                empty.append(at)
                continue
            if len(units) >= (width if separator == " " else min(width, 3)) and not re.search(r"\d", line):
                line, cells = layout.uncommented(line), units
            elif COMMENT.match(line):
                continue
            elif _is_message(line, cells, width, separator):
                skipped[at] = line
                continue
            if "".join(cells[width:]).strip():
                raise ValueError(f"Line {at} has more cells than the header. Are its decimal commas unquoted?")
            line = line.rsplit(separator, max(len(cells) - width, 0))[0]
        rows.append(at)
        latest.append(line)
        data.write(f"{line}\n".encode())
    notes = ["The log has no header, so its columns are numbered from 0."] * (form.names is None)
    if skipped:
        first, more = min(skipped), f", and {len(skipped) - 1} more" * (len(skipped) > 1)
        notes.append(f"Skipped line {first}, {skipped[first].strip()[:40]!r}{more}: not a row of data.")
    if rows and rows[-1] == at and _is_cut_off([split(row, separator) for row in latest]):
        notes.append(f"Skipped the last line, {rows.pop()}, which seems to be cut off: {latest[-1][-40:]!r}.")
        data.truncate(data.tell() - len(latest[-1].encode()) - 1)
    require_rows(len(rows))
    data.seek(0)
    lines = pd.Index(np.array(rows), name="Line")
    return Table(header, [], lines, breaks=breaks, skipped=list(skipped), empty=empty, notes=notes), data


def _is_message(line: str, cells: list[str], width: int, separator: str) -> bool:
    if len(cells) == 1 < width or not re.search(r"\d", line):
        return any(cell.strip().lower() not in MISSING for cell in cells)
    if separator == " ":  # Spaces cannot show which cell is missing, so a short row is no row.
        return len(cells) < width or (len(cells) > width and not _NUMERIC.match(line))
    return len(cells) < width and not _NUMERIC.match(line)


def _is_cut_off(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the last row ends early, or in a cell that is shorter than any in the rows above it."""
    lengths = np.array([[len(cell.strip(" +-")) for cell in each] for each in zip_longest(*rows, fillvalue="")]).T
    above, end = lengths[:-1], max(lengths[-1].nonzero()[0], default=-1)
    shorter = end >= 0 and lengths[-1, end] < min(filter(None, above[:, end]), default=0)
    return len(above) > 1 and bool(shorter or above[:, end + 1 :].all(0).any())
