"""Columns of numbers under a header that gives their units, from text or from a spreadsheet."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from .._units import Array
from .text import plain_text, read_bytes
from .units import unit_name

Row = tuple[int, list[str]]  # with its line in the file
DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN = 200  # lines, to allow for a title and a program's comments
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
# A heading among others that only spaces separate: words, and perhaps a unit in brackets or behind a slash.
_HEADING = re.compile(
    r"(?i:huang[ -]rhys(?: factor)?|[^\s(\[/]+(?: energy| density| gap)?)(?: *(?:[(\[].*?[)\]]|/ *\S+))*"
)
_FAILED = re.compile(r"[+-]?(nan|inf|infinity|n/a|\*{4,})$|#(n/a|div/0|value|ref|num)")
_BLANK = re.compile(r"[-–—.?]*|nan|n/?a|#n/a|none|null")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)\b", re.IGNORECASE)


class Column(NamedTuple):
    names: str  # a regular expression for its heading, in lower case without spaces or hyphens
    units: Mapping[str, float]  # by `unit_name`; "" if it needs none
    optional: bool = False  # whether a row may leave it blank, which is read as NaN


class _Reading(NamedTuple):
    rows: list[Row]
    sheet: str = ""
    spaced: bool = False  # nothing then shows which cell a short row lacks


def read_table(
    path: str | os.PathLike[str], known: Mapping[str, Column], choices: Sequence[str], header: str | None = None
) -> dict[str, Array]:
    """The columns of the first of ``choices`` that the file has. Each choice is written as a header that has them.

    ``header`` names the columns of a file that does not. Other columns, titles and comments are passed over.
    """
    wanted = [list(_find(choice.split(", "), known)) for choice in choices]
    try:
        readings = _readings(read_bytes(Path(path)))
        tables = (
            (reading, table) for reading in readings if (table := _table(reading, known, wanted, header)) is not None
        )
        if (first := next(tables, None)) is None:
            examples = " or ".join(f'"{choice}"' for choice in choices)
            raise ValueError(f"it needs a header such as {examples}. Add one, or give it as columns.")
        if first[0].sheet and (second := next(tables, None)):
            raise ValueError(f'its sheets "{first[0].sheet}" and "{second[0].sheet}" both hold such a table. Keep one.')
        return first[1]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


def _table(
    reading: _Reading, known: Mapping[str, Column], wanted: list[list[str]], header: str | None
) -> dict[str, Array] | None:
    rows = reading.rows
    if header is not None:
        places = [headings[0][0] for headings in _find(header.split(","), known).values()]
        whole = (at for at, (_, cells) in enumerate(rows) if len(cells) > header.count(","))
        first = next((at for at in whole if all(_has_number([rows[at][1][place]]) for place in places)), None)
        rows = [] if first is None else [(0, header.split(",")), *rows[first:]]
    for at, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        found = _find(cells, known)
        for keys in (keys for keys in wanted if set(keys) <= set(found)):
            return _columns(rows[at:], {key: found[key] for key in keys}, known, reading.spaced)
    return None


def _readings(data: bytes) -> Iterator[_Reading]:
    """Each way to divide the file into cells: a workbook's sheets, or the text at each delimiter."""
    if data.startswith(b"PK"):
        yield from _sheets(data)
        return
    lines = plain_text(data).split("\n")
    for delimiter in DELIMITERS[:-1]:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        yield _Reading([(reader.line_num, cells) for cells in reader])
    spaced = (line.split() if _has_number(line.split()) else _HEADING.findall(line.lstrip("#% ")) for line in lines)
    rows = [
        (number, ["#"] if _is_comment(lines[number - 1]) and _has_number(cells) else cells)
        for number, cells in enumerate(spaced, 1)
    ]
    yield _Reading(rows, spaced=True)


def _sheets(data: bytes) -> Iterator[_Reading]:
    import openpyxl

    try:
        book, formulas = (openpyxl.load_workbook(io.BytesIO(data), data_only=each) for each in (True, False))
    except (BadZipFile, KeyError, OSError):
        raise ValueError("it is not a whole .xlsx workbook. Save it as .xlsx or .csv.") from None
    for sheet, typed in zip(book, formulas, strict=True):
        rows = [
            ["#VALUE!" if cell is None and formula else _cell_text(cell) for cell, formula in zip(*pair, strict=True)]
            for pair in zip(sheet.values, typed.values, strict=True)  # a formula that was never computed has no value
        ]
        yield _Reading(list(enumerate(rows, 1)), sheet.title)


def _cell_text(cell: object) -> str:
    """A true number is written without a decimal mark, for those that were typed as text may have either."""
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell or "")
    digits, exponent = f"{cell:.16e}".split("e")
    return f"{digits.replace('.', '')}e{int(exponent) - 16}"


def _is_comment(text: str) -> bool:
    return re.match(r"\s*(#(?![A-Z/]{3})|[%@!]|//)", text) is not None  # but #N/A and #DIV/0! are failed formulas


def _has_number(cells: list[str]) -> bool:
    """Or what a program prints when it has failed to compute one."""
    return any(_NUMBER.fullmatch(text := re.sub("[,'’ ]", "", _plain(cell))) or _FAILED.match(text) for cell in cells)


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(" \t'\"").lower()


def _find(cells: list[str], known: Mapping[str, Column]) -> dict[str, list[tuple[int, str]]]:
    """For each known column, the places of the headings that name it, with the units behind the name."""
    found: dict[str, list[tuple[int, str]]] = {}
    for place, cell in enumerate(cells):
        heading = _plain(cell).strip("#%* \n").replace("(ω)", "").replace("(w)", "")
        for key, column in known.items():
            name = re.match(rf"(?:{column.names})(?![^\W_])(?:[\s/_,:]|in\b)*(?P<unit>.*)", heading, re.DOTALL)
            if name and (unit_name(name["unit"]) in column.units or not name["unit"] or re.search(r"[/(\[]", heading)):
                found.setdefault(key, []).append((place, name["unit"]))
    return found


def _columns(
    rows: list[Row], found: dict[str, list[tuple[int, str]]], known: Mapping[str, Column], spaced: bool
) -> dict[str, Array]:
    (_, header), places, scales = rows[0], [], []
    body = [(line, cells) for line, cells in rows[1:] if "".join(cells).strip() and not _is_comment(cells[0])]
    if again := [line for line, cells in body if cells == header]:
        raise ValueError(f"line {again[0]} repeats the header, as if a second table began. Keep one header.")
    for key, headings in found.items():
        place, unit = headings[0]
        if len(headings) > 1 and len({unit_name(unit) for _, unit in headings}) == 1:
            raise ValueError(f"it has {len(headings)} columns of {key}. Keep one.")
        below = body[0][1][place] if body and not _has_number(body[0][1]) and place < len(body[0][1]) else ""
        if (scale := known[key].units.get(unit_name(unit or below.strip(" -:")))) is None:
            examples = ", ".join(list(known[key].units)[:3])
            raise ValueError(
                f'its column "{header[place].strip()}" needs one of the units {examples}, as in "name / unit".'
            )
        places.append(place)
        scales.append(scale)
    body = [(line, cells) for line, cells in body if _has_number(cells) and not any(map(_SUMMARY.match, cells[:2]))]
    if not body:
        raise ValueError("it has no numbers under its header.")
    advice = " Separate them by commas, or write each heading without spaces." * spaced
    optional = [known[key].optional for key in found]
    needed = max((place + 1 for place, may_lack in zip(places, optional, strict=True) if not may_lack), default=0)
    for line, cells in body:
        if len(cells) < (len(header) if spaced else needed) or "".join(cells[len(header) :]).strip():
            raise ValueError(f"line {line} has {len(cells)} cells, but the header has {len(header)}.{advice}")
    texts = {}
    for column, place in enumerate(places):
        cells_below = [(line, _plain(row[place]) if place < len(row) else "") for line, row in body]
        _check_thousands([cell for cell in cells_below if not _BLANK.fullmatch(cell[1])])
        for at, cell in enumerate(cells_below):
            if not (optional[column] and _BLANK.fullmatch(cell[1])):
                texts[at, column] = cell
    values = np.full((len(body), len(places)), np.nan)
    for index, value in zip(sorted(texts), _values([texts[index] for index in sorted(texts)]), strict=True):
        values[index] = value
    return dict(zip(found, (values * scales).T, strict=True))


def _check_thousands(column: list[tuple[int, str]]) -> None:
    """Among whole numbers below a thousand, 1.500 may well be one too."""
    others = [cell for cell in column if not re.fullmatch(r"\d{1,3}", cell[1])]
    if 0 < len(others) < len(column) and all(re.fullmatch(r"[1-9]\.\d{3}", text) for _, text in others):
        line, text = others[0]
        raise ValueError(f"line {line} has {text}, which is ambiguous. Write numbers without a thousands separator.")


def _values(cells: list[tuple[int, str]]) -> Array:
    """The decimal mark is the one with which every cell is a number. If both are, and differ, nothing is guessed."""
    texts = [text for _, text in cells]
    points = np.array([_value(text, ".", ",") for text in texts])
    if not any("," in text for text in texts):
        readings = [points]
    else:
        readings = sorted(
            [points, np.array([_value(text, ",", ".") for text in texts])], key=lambda each: np.isnan(each).sum()
        )
    if (wrong := ~np.isfinite(readings[0])).any():
        line, text = cells[int(wrong.argmax())]
        raise ValueError(f'line {line} has "{text[:20]}" in place of a number like those of the other lines.')
    if len(readings) > 1 and np.isfinite(readings[1]).all():
        line, text = next(cell for cell in cells if "," in cell[1])
        raise ValueError(f"line {line} has {text}, which is ambiguous. Write numbers without a thousands separator.")
    return readings[0]


def _value(text: str, decimal: str, thousands: str) -> float:
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{thousands}'’ ]\d{{3}})+([{decimal}]\d*)?", text):
        text = re.sub(f"[{thousands}'’ ]", "", text)
    plain = text.replace(decimal, ".").replace("d", "e").replace("–", "-")
    return float(plain) if thousands not in text and _NUMBER.fullmatch(plain) else np.nan
