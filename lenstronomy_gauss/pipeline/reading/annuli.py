"""A table of kinematics in annuli, and their covariance."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...files import Refusal
from ...mixture import Array
from ...units import plain
from ..options import OPTIONS, is_file
from . import tables
from .tables import THOUSANDS, TextTable, number

_COLUMN_UNITS = {"r_inner": "arcsec", "r_outer": "arcsec", "v_rms": "km/s"}


@dataclass(frozen=True, eq=False)
class Annuli:
    """Kinematics in annuli, innermost first: radii (arcsec), ``v_rms`` (km/s) and its covariance."""

    r_inner: Array
    r_outer: Array
    v_rms: Array
    covariance: Array


def read_annuli(kinematics: Any, covariance: Any = None) -> Annuli:
    """Read kinematics from a file, a Table or a mapping of columns, or raise `Refusal`."""
    if is_file(kinematics):
        table = tables.read_table(
            Path(kinematics).expanduser(), f"kinematics {kinematics}", list(_COLUMN_UNITS)
        )
    else:
        table = tables.from_columns(kinematics, "the kinematics table")
    if not table.rows:
        raise Refusal(f"{table.label} has no rows: give one for each annulus")
    inner, outer, v_rms = (_column(table, name, unit) for name, unit in _COLUMN_UNITS.items())
    error = None if table.column("error") is None else _column(table, "error", "km/s")
    lowest, highest = OPTIONS["sigma_v"].limits
    valid_radii = (inner >= 0) & (inner < outer) & (outer <= 100)
    rules = {
        "radii must have 0 <= r_inner < r_outer <= 100 arcsec": valid_radii,
        "annuli must go outwards, and not overlap": inner >= np.append(0, outer[:-1]) * (1 - 1e-6),
        f"v_rms must be from {lowest} to {highest} km/s": (v_rms >= lowest) & (v_rms <= highest),
        "error must be positive and below v_rms": True if error is None else (error > 0) & (error < v_rms),
    }
    for rule, holds in rules.items():
        if not np.all(holds):
            raise Refusal(f"line {list(table.rows)[np.argmin(holds)]} of {table.label}: {rule}")
    if covariance is not None:
        return Annuli(inner, outer, v_rms, _covariance(covariance, v_rms, error))
    if error is None:
        raise Refusal(f"{table.label} has no column named error: add one, in km/s, or give covariance")
    return Annuli(inner, outer, v_rms, np.diag(error**2))


def _column(table: TextTable, name: str, unit: str) -> Array:
    """The values of a required column, converted to ``unit``."""
    column = table.column(name)
    if column is None:
        raise Refusal(f"{table.label} has no column named {name}: it needs {', '.join(_COLUMN_UNITS)}")
    cells = {line: table.cells(line)[column] for line in table.rows}
    for line, cell in cells.items():
        if number(cell) is None:
            raise Refusal(f"line {line} of {table.label}: {name} is {cell!r}, and must be a number")
    return np.array([number(cell) for cell in cells.values()], dtype=float) * table.factor(column, unit)


def _covariance(source: Any, v_rms: Array, error: Array | None) -> Array:
    """The covariance of ``v_rms`` in km2/s2, from a file or an array, checked against any ``error``."""
    size = len(v_rms)
    label = f"covariance {source}" if is_file(source) else "the covariance"
    if is_file(source):
        source = _read_matrix(Path(source).expanduser(), label, size)
    try:
        entries: Any = np.ma.array(plain("covariance", source), dtype=float)
        matrix = np.atleast_2d(entries.filled(np.nan))
    except (TypeError, ValueError) as cause:
        raise Refusal(f"{label} must be a matrix of numbers ({cause})") from cause
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise Refusal(f"{label} must have {size} x {size} finite numbers, a row for each annulus")
    errors = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-3 * np.outer(errors, errors)):
        raise Refusal(f"{label} is not symmetric: give the whole matrix, not a triangle or a factor of it")
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] <= 1e-12 * errors.max() ** 2:
        raise Refusal(f"{label} is not positive definite: check its entries, and keep more digits")
    if np.any(errors >= v_rms) or (size > 1 and np.all(errors == 1) and np.count_nonzero(matrix) > size):
        raise Refusal(f"{label} gives errors of up to {errors.max():g} km/s: give km2/s2, not correlations")
    if error is not None and not np.allclose(error, errors, rtol=0.05):
        raise Refusal(f"{label} disagrees with the kinematics' column named error: keep one of the two")
    return matrix


def _read_matrix(path: Path, label: str, size: int) -> Any:
    """Read a square matrix of this size from a CSV or ECSV file."""
    text = tables.read_text(path, label)
    if tables.is_ecsv(text):
        return [column.quantity for column in tables.read_ecsv(text, label).itercols()]
    text = re.sub(r"[;\t,| ]+$", "", text, flags=re.MULTILINE)  # a spreadsheet's empty cells
    numeric = [line.strip() for line in text.split("\n") if re.match(r"[^#\w]*\d", line)]
    # Blanks between two numbers are sniffed as tabs, and both are then read as blanks.
    sample = [re.sub(r"(?<![;,|\s])\s+(?![;,|\s])", "\t", line) for line in numeric[-size:]]
    delimiter = tables.sniff_delimiter(sample, ";\t,|").replace("\t", " ") if size > 1 else ";"
    rows = [[cell for cell in row if cell] for row in tables.split_rows(text, delimiter, label).values()]
    while len(rows) > size and None in map(number, rows[0]):  # a title, or headings
        del rows[0]
    lengths = [len(row) for row in rows]
    if lengths != [size] * size:
        raise Refusal(
            f"{label} must have {size} x {size} numbers, a row for each annulus, and no labels, "
            f"but its rows have {lengths[: 2 * size]} cells"
        )
    cells = [cell for row in rows for cell in row]
    certain = [cell for cell in cells if not THOUSANDS.fullmatch(cell) and cell != "0"]
    decimal_marks = (set("".join(certain)) & {".", ","} or {"."}) if certain else {".", ","}
    for cell in cells:
        if number(cell) is None:
            raise Refusal(f"{label} has the cell {cell!r}, which must be a plain number")
        if THOUSANDS.fullmatch(cell) and cell[-4] not in decimal_marks:
            raise Refusal(f"in {label}, {cell} is ambiguous: use decimal points, and no thousands marks")
    return [[number(cell) for cell in row] for row in rows]
