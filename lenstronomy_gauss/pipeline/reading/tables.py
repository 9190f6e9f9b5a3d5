"""The cells of a CSV or ECSV file, as spreadsheets save them and people type them."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Table

from ...files import Refusal

DELIMITERS = ";\t,| "
_LARGEST = 2**26  # bytes
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")  # but not a spreadsheet's #DIV/0! or ####
_HEADING = re.compile(r"(.*?)\s*(?:[([](.*)[])])?", re.DOTALL)
_UNIT_SPELLINGS = {'"': "arcsec", "''": "arcsec", "arcsecs": "arcsec", "arcseconds": "arcsec", "px": "pix"}


@dataclass(frozen=True)
class Sheet:
    """A table of text."""

    label: str  # what messages call it
    headings: list[str]  # as typed, with any unit in brackets
    rows: dict[int, list[str]]  # by their line in the file

    def column(self, name: str) -> int | None:
        """The index of the column of this name, in any spelling."""
        found = [i for i, each in enumerate(self.headings) if key(each) == key(name) and each[0] != "#"]
        if len(found) > 1:
            raise Refusal(f"{self.label} has {len(found)} columns for {name}: keep one")
        return found[0] if found else None

    def factor(self, column: int, unit: str) -> float:
        """What brings the column's numbers to ``unit``, from the one in its heading."""
        stated = (_HEADING.fullmatch(self.headings[column])[2] or "").strip()  # type: ignore[index]
        stated = re.sub(r"(?<=arcsec)\s*/\s*pix(el)?$", "", stated.lower())
        try:
            return float(units.Unit(_UNIT_SPELLINGS.get(stated, stated)).to(unit)) if stated else 1.0
        except ValueError:
            raise Refusal(
                f"{self.label} has the column {self.headings[column]!r}: give it in {unit or 'pure numbers'}"
            ) from None

    def cells(self, line: int) -> list[str]:
        """A row, with a cell for each heading."""
        row = self.rows[line]
        if any(row[len(self.headings) :]):
            raise Refusal(
                f"line {line} of {self.label} has more cells than the header: put quotes around a cell "
                "that holds a comma, or use decimal points"
            )
        return row + [""] * (len(self.headings) - len(row))


def key(heading: str) -> str:
    """A heading without its unit, its letter case, or anything between its words."""
    return re.sub(r"[\W_]", "", _HEADING.fullmatch(heading.strip())[1].casefold())  # type: ignore[index]


def number(cell: str) -> float | None:
    """A cell's value, with a decimal point or a decimal comma. None if it is not a number."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def read_sheet(path: Path, label: str, required: Sequence[str]) -> Sheet:
    """The table under the first line that has the ``required`` headings."""
    text = read_text(path, label)
    if is_ecsv(text):
        sheet = from_columns(read_ecsv(text, label), label)
        if all(sheet.column(name) is not None for name in required):
            return sheet
    lines = list(enumerate(text.split("\n")[:200]))
    for index, line in sorted(lines, key=lambda each: each[1].startswith("#")):  # numpy comments its header
        for delimiter in DELIMITERS:
            headings = next(csv.reader([_tidy(line.lstrip("# "), delimiter)], **_dialect(delimiter)), [])
            if set(map(key, required)) <= set(map(key, headings)):
                while not headings[-1].strip():
                    headings.pop()
                headings = [heading.strip() for heading in headings]
                rows = dict(split_rows(text, delimiter, label, skip=index + 1))
                rows = {line: row for line, row in rows.items() if row[: len(headings)] != headings}
                if delimiter == " " and (short := [n for n in rows if len(rows[n]) != len(headings)]):
                    raise Refusal(f"line {short[0]} of {label} does not match the header: use commas")
                return Sheet(label, headings, rows)
    raise Refusal(
        f"{label} has no header with the columns {', '.join(required)}: add it, or mend their names"
    )


def from_columns(columns: Any, label: str) -> Sheet:
    """A sheet from an astropy Table, or a mapping of columns."""
    try:
        columns = {name: columns[name] for name in columns.keys()}  # noqa: SIM118 (a Table iterates its rows)
        stated = {name: getattr(column, "unit", None) for name, column in columns.items()}
        headings = [f"{name} [{unit}]" if unit else str(name) for name, unit in stated.items()]
        values = [
            np.ma.array(np.asarray(each), mask=np.ma.getmask(each)).tolist() for each in columns.values()
        ]
        rows = [["" if x is None else str(x).strip() for x in row] for row in zip(*values, strict=True)]
    except (AttributeError, TypeError, ValueError) as error:
        raise Refusal(f"{label} must be a file's name, a Table, or a mapping of equal columns") from error
    return Sheet(label, headings, dict(enumerate(rows, 1)))


def read_text(path: Path, label: str) -> str:
    """The file's text, from UTF-8, UTF-16 or Windows' own encoding, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise Refusal(f"cannot read {label}: {error.strerror}") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if "\0" in text or len(data) > _LARGEST:
        raise Refusal(f"{label} is not a table of text: save it as CSV, in UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def is_ecsv(text: str) -> bool:
    """Whether this is astropy's CSV with units."""
    return text.startswith("# %ECSV")


def read_ecsv(text: str, label: str) -> Table:
    """The table, with its units."""
    try:
        return Table.read(text.split("\n"), format="ascii.ecsv")
    except (ValueError, KeyError, TypeError) as error:
        raise Refusal(f"cannot read {label} as ECSV ({error}): write it again with astropy") from error


def split_rows(text: str, delimiter: str, label: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line numbers and cells of the rows that are neither empty nor comments."""
    lines = ["" if n < skip or _COMMENT.match(line) else line for n, line in enumerate(text.split("\n"))]
    source = io.StringIO("\n".join(_tidy(line, delimiter) for line in lines))
    reader = csv.reader(source, strict=True, **_dialect(delimiter))
    line = 0
    try:
        for row in reader:
            line = reader.line_num
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
    except csv.Error as error:
        raise Refusal(
            f"line {line + 1} of {label} has a stray quote ({error}): close or remove it"
        ) from error


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _tidy(line: str, delimiter: str) -> str:
    return " ".join(line.split()) if delimiter == " " else line.rstrip(" ")
