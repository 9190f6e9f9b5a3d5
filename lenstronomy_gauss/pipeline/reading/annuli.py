"""The user's tables: kinematics in annuli, their covariance, and a survey's lenses."""

import difflib
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...files import Refusal
from ...mixture import Array
from ...units import plain
from ..components import changes
from ..options import OPTIONS, Options, is_file
from ..priors import as_text
from . import tables
from .tables import Sheet, key, number

_ANNULI = {"r_inner": "arcsec", "r_outer": "arcsec", "v_rms": "km/s"}
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand times 1.234
_NOT_GIVEN = ("", "nan", "na", "n/a", "none", "null", "-", "--")
_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
# What people call options, where that is too far from the name for a spelling check to see.
_OTHER_NAMES = {
    "zl": "z_lens",
    "zd": "z_lens",
    "zs": "z_source",
    "zsrc": "z_source",
    "fwhm": "seeing",
    "thetae": "einstein_radius",
    "wht": "weight",
    "cov": "covariance",
}


@dataclass(frozen=True, eq=False)
class Annuli:
    """Kinematics, from the inside out: radii in arcsec, ``v_rms`` in km/s, ``covariance`` in km2/s2."""

    r_inner: Array
    r_outer: Array
    v_rms: Array
    covariance: Array


@dataclass(frozen=True)
class Row:
    """A lens of a survey: its options, or else why it has none."""

    name: str
    options: Options | Refusal


def read_annuli(kinematics: Any, covariance: Any = None) -> Annuli:
    """Read kinematics from a file, a Table or a mapping of columns, or raise `Refusal`."""
    if is_file(kinematics):
        sheet = tables.read_sheet(Path(kinematics).expanduser(), f"kinematics {kinematics}", list(_ANNULI))
    else:
        sheet = tables.from_columns(kinematics, "the kinematics table")
    if not sheet.rows:
        raise Refusal(f"{sheet.label} has no rows: give one for each annulus")
    inner, outer, v_rms = (_numbers(sheet, name, unit) for name, unit in _ANNULI.items())
    error = None if sheet.column("error") is None else _numbers(sheet, "error", "km/s")
    slowest, fastest = OPTIONS["sigma_v"].limits
    rules = {
        "radii must have 0 <= r_inner < r_outer <= 100 arcsec": (inner >= 0)
        & (inner < outer)
        & (outer <= 100),
        "annuli must go outwards, and not overlap": inner >= np.append(0, outer[:-1]) * (1 - 1e-6),
        f"v_rms must be from {slowest} to {fastest} km/s": (v_rms >= slowest) & (v_rms <= fastest),
        "error must be positive and below v_rms": True if error is None else (error > 0) & (error < v_rms),
    }
    for rule, holds in rules.items():
        if not np.all(holds):
            raise Refusal(f"line {list(sheet.rows)[np.argmin(holds)]} of {sheet.label}: {rule}")
    if covariance is not None:
        return Annuli(inner, outer, v_rms, _covariance(covariance, v_rms, error))
    if error is None:
        raise Refusal(f"{sheet.label} has no column named error: add one, in km/s, or give covariance")
    return Annuli(inner, outer, v_rms, np.diag(error**2))


def _numbers(sheet: Sheet, name: str, unit: str) -> Array:
    column = sheet.column(name)
    if column is None:
        raise Refusal(f"{sheet.label} has no column named {name}: it needs {', '.join(_ANNULI)}")
    cells = {line: sheet.cells(line)[column] for line in sheet.rows}
    for line, cell in cells.items():
        if number(cell) is None:
            raise Refusal(f"line {line} of {sheet.label}: {name} is {cell!r}, and must be a number")
    return np.array([number(cell) for cell in cells.values()], dtype=float) * sheet.factor(column, unit)


def _covariance(source: Any, v_rms: Array, error: Array | None) -> Array:
    size, label = len(v_rms), f"covariance {source}" if is_file(source) else "the covariance"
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
    text = tables.read_text(path, label)
    if tables.is_ecsv(text):
        return [column.quantity for column in tables.read_ecsv(text, label).itercols()]
    for delimiter in tables.DELIMITERS:
        with suppress(Refusal):  # the quotes do not suit this delimiter
            rows = [[cell for cell in row if cell] for _, row in tables.split_rows(text, delimiter, label)]
            while len(rows) > size and all(number(cell) is None for cell in rows[0]):  # a title, or headings
                del rows[0]
            if [len(row) for row in rows] == [size] * size:
                break
    else:
        raise Refusal(f"{label} must have {size} x {size} numbers, a row for each annulus, and no labels")
    cells = [cell for row in rows for cell in row]
    certain = [cell for cell in cells if not _THOUSANDS.fullmatch(cell) and cell != "0"]
    marks = {mark for cell in certain for mark in ".," if mark in cell} or ({"."} if certain else {".", ","})
    for cell in cells:
        if number(cell) is None:
            raise Refusal(f"{label} has the cell {cell!r}, which must be a plain number")
        if _THOUSANDS.fullmatch(cell) and cell[-4] not in marks:
            raise Refusal(f"in {label}, {cell} is ambiguous: use decimal points, and no thousands marks")
    return [[number(cell) for cell in row] for row in rows]


def read_survey(table: Path, defaults: dict[str, Any]) -> tuple[list[Row], list[str]]:
    """A survey's rows, and the headings that are not options. ``defaults`` fill the empty cells.

    A bad cell spoils only its row. A bad header or an ambiguous name raises `Refusal`.
    """
    sheet = tables.read_sheet(table, str(table), ["name", "image"])
    if not sheet.rows:
        raise Refusal(f"{table} has no rows: give one for each lens")
    columns = {name: index for name in OPTIONS if (index := sheet.column(name)) is not None}
    names_at = sheet.column("name") or 0
    unknown = [
        each for i, each in enumerate(sheet.headings) if each and i not in (names_at, *columns.values())
    ]
    for heading in unknown:
        if meant := _misspelt(heading, [name for name in OPTIONS if name not in columns]):
            raise Refusal(
                f"{table} has the column {heading!r}: name it {meant}, or start it with # to skip it"
            )
    rows, lines = [], dict[str, int]()
    for line, cells in sheet.rows.items():
        name = "".join(cells[names_at : names_at + 1])
        if not name:
            raise Refusal(f"line {line} of {table} has no name: give it one")
        if (first := lines.setdefault(unicodedata.normalize("NFC", name).casefold(), line)) != line:
            raise Refusal(f"lines {first} and {line} of {table} share the name {name!r}: rename one")
        try:
            rows.append(Row(name, _options(sheet, line, columns, table.parent, defaults)))
        except Refusal as refusal:
            rows.append(Row(name, refusal))
    used = [row.options.priors_in_force for row in rows if isinstance(row.options, Options)]
    for name in changes(defaults.get("priors") or "") if used else ():
        if not any(name in each for each in used):
            raise Refusal(f"the prior of {name} is of use to no lens of {table}: drop it")
    return rows, unknown


def _misspelt(heading: str, absent: list[str]) -> str:
    """The options, of those that have no column, that this heading may mean. Empty if there are none."""
    if heading.startswith("#"):
        return ""
    spellings, stem = {key(name): name for name in absent}, re.sub("(file|path|map)$", "", key(heading))
    close = [spellings[each] for each in difflib.get_close_matches(stem, spellings, cutoff=0.75)]
    return _OTHER_NAMES[stem] if _OTHER_NAMES.get(stem) in absent else " or ".join(close)


def _options(
    sheet: Sheet, line: int, columns: dict[str, int], home: Path, defaults: dict[str, Any]
) -> Options:
    cells, given = sheet.cells(line), dict[str, Any]()
    for name, column in columns.items():
        option, cell = OPTIONS[name], cells[column]
        if cell.casefold() in _NOT_GIVEN:
            continue
        if option.kind is Path:
            given[name] = home / Path(cell.replace("\\", "/")).expanduser()
        elif option.kind is dict:
            given[name] = cell
        elif option.kind is bool:
            given[name] = _TRUTH.get(cell.casefold(), cell)
        elif option.kind is str:
            given[name] = re.sub("[ _]", "-", cell.casefold())
        elif (value := number(cell)) is None or (option.kind is int and _THOUSANDS.fullmatch(cell)):
            raise Refusal(f"line {line} of {sheet.label}: {name} is {cell!r}, and must be a plain number")
        else:
            given[name] = value * sheet.factor(column, option.unit)
    for name, value in defaults.items():  # a seeing for all is no mistake in a row without kinematics
        if name != "priors" and (not OPTIONS[name].serves or set(OPTIONS[name].serves) & {*given, *defaults}):
            given.setdefault(name, value)
    own = Options(**given)
    shared = {
        name: each
        for name, each in changes(defaults.get("priors") or "").items()
        if name in own.priors_in_force
    }
    return replace(own, priors=as_text(shared | changes(own.priors or "")))
