"""The cells of a CSV or ECSV file, as spreadsheets save them and people type them."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import clevercsv
import numpy as np
from astropy import units
from astropy.table import Table
from charset_normalizer import from_bytes

from ...files import Refusal

THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand times 1.234
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # by preference: a table has too few words to judge by
_LARGEST = 2**26  # bytes
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")  # but not a spreadsheet's #DIV/0! or ####
_HEADING = re.compile(r"(.*?)\s*(?:[([](.*)[])])?", re.DOTALL)
_UNIT_SPELLINGS = {'"': "arcsec", "''": "arcsec", "arcsecs": "arcsec", "arcseconds": "arcsec", "px": "pix"}


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are still text."""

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
        """The factor that converts a column from the unit in its heading to ``unit``."""
        stated = (_HEADING.fullmatch(self.headings[column])[2] or "").strip()  # type: ignore[index]
        stated = re.sub(r"(?<=arcsec)\s*/\s*pix(el)?$", "", stated.lower())
        try:
            return float(units.Unit(_UNIT_SPELLINGS.get(stated, stated)).to(unit)) if stated else 1.0
        except ValueError:
            raise Refusal(
                f"{self.label} has the column {self.headings[column]!r}: give it in {unit or 'pure numbers'}"
            ) from None

    def cells(self, line: int) -> list[str]:
        """The row on this line, with a cell for each heading."""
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


def read_table(path: Path, label: str, required: Sequence[str]) -> TextTable:
    """Read the table whose header is the first line that has the ``required`` headings."""
    text, names = read_text(path, label), set(map(key, required))
    if is_ecsv(text):
        table = from_columns(read_ecsv(text, label), label)
        if names <= set(map(key, table.headings)):
            return table
        text = ""  # or a line of its YAML could pass for the header
    lines = text.split("\n")
    # numpy writes its header as a comment, so comments are searched too, but last.
    for index in sorted(range(len(lines))[:200], key=lambda i: lines[i].startswith("#")):
        header = lines[index].lstrip("# ")
        first_rows = [line for line in lines[index + 1 : index + 20] if not _COMMENT.match(line)]
        sniffed = sniff_delimiter([header, *first_rows], set(header) & set(";\t,|"))
        for delimiter in (sniffed, " "):  # columns that are aligned by hand mix tabs with blanks
            headings = [each.strip() for each in next(_reader([header], delimiter))]
            if names <= set(map(key, headings)):
                return _table_below(text, index + 1, headings, delimiter, label)
    raise Refusal(
        f"{label} has no header with the columns {', '.join(required)}: add it, or correct their names"
    )


def _table_below(text: str, header_line: int, headings: list[str], delimiter: str, label: str) -> TextTable:
    """The table of the rows below the header, without any repeats of the header."""
    while not headings[-1]:
        headings.pop()
    rows = split_rows(text, delimiter, label, skip=header_line)
    rows = {line: row for line, row in rows.items() if row[: len(headings)] != headings}
    for line, row in rows.items():
        if delimiter == " " and len(row) != len(headings):  # blanks cannot show which cell is empty
            raise Refusal(f"line {line} of {label} does not match the header: use commas")
    return TextTable(label, headings, rows)


def from_columns(columns: Any, label: str) -> TextTable:
    """The cells of an astropy Table, or of a mapping of columns."""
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
    return TextTable(label, headings, dict(enumerate(rows, 1)))


def read_text(path: Path, label: str) -> str:
    """The file's text, from UTF-8, UTF-16 or Windows' own encoding, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise Refusal(f"cannot read {label}: {error.strerror}") from error
    decodings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=np.inf, preemptive_behaviour=False)
    text = str(min(decodings, key=lambda each: _ENCODINGS.index(each.encoding)))
    if "\0" in text or len(data) > _LARGEST:
        raise Refusal(f"{label} is not a table of text: save it as CSV, in UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def is_ecsv(text: str) -> bool:
    """Whether the text is ECSV, astropy's CSV with units."""
    return text.startswith("# %ECSV")


def read_ecsv(text: str, label: str) -> Table:
    """The astropy Table that an ECSV text holds, with its units."""
    try:
        return Table.read(text.split("\n"), format="ascii.ecsv")
    except (ValueError, KeyError, TypeError) as error:
        raise Refusal(f"cannot read {label} as ECSV ({error}): write it again with astropy") from error


def sniff_delimiter(lines: Iterable[str], candidates: Iterable[str]) -> str:
    """The delimiter of these lines: one of the ``candidates``, or a blank if they have none."""
    filled = [line for line in lines if re.search(r"\w", line)]
    sample = re.sub(r'\[.*?\]|\(.*?\)|".*?"', "1", "\n".join(filled))  # units and quoted text
    sample = re.sub(r"[^;\t,|\n]+", "1", sample)  # the layout decides, whatever the cells hold
    dialect = clevercsv.Sniffer().detect(sample, candidates, method="consistency")
    return (dialect and dialect.delimiter) or " "


def split_rows(text: str, delimiter: str, label: str, skip: int = 0) -> dict[int, list[str]]:
    """The cells of each row by its line number, without empty rows, comments or the first ``skip`` lines."""
    lines = ["" if n < skip or _COMMENT.match(line) else line for n, line in enumerate(text.split("\n"))]
    reader, rows = _reader(lines, delimiter, strict=True), {0: list[str]()}
    try:
        for row in reader:
            rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise Refusal(
            f"line {max(rows) + 1} of {label} has a stray quote ({error}): close or remove it"
        ) from error
    return {line: cells for line, cells in rows.items() if any(cells)}


def _reader(lines: list[str], delimiter: str, strict: bool = False) -> Any:
    tidy = (" ".join(line.split()) if delimiter == " " else line.rstrip(" ") for line in lines)
    return csv.reader(
        (f"{line}\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
