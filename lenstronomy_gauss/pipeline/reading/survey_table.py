"""A survey's table: the name and the options of each lens."""

import difflib
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from astropy.io import fits

from ...files import Refusal, expanded
from ..components import changes
from ..options import OPTIONS, Options
from ..priors import as_text
from .tables import THOUSANDS, TextTable, key, number, read_table

_REQUIRED = ("name", "image")
_SUFFIXES = (".csv", ".ecsv", ".tsv", ".txt", ".dat", ".vot", ".xml", ".xlsx")  # .xlsx only to advise CSV
_MISSING = ("", "nan", "na", "n/a", "none", "null", "-", "--")
_BOOLEANS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
# Common names of options that are too unlike ours for the spelling check to match.
_SYNONYMS = {
    "zl": "z_lens",
    "zd": "z_lens",
    "zs": "z_source",
    "zsrc": "z_source",
    "fwhm": "seeing",
    "thetae": "einstein_radius",
    "wht": "weight",
    "cov": "covariance",
}


@dataclass(frozen=True)
class Row:
    """One lens of a survey, with its options or else the error in its row."""

    name: str
    options: Options | Refusal


def is_survey(path: Path) -> bool:
    """Whether the file is a table of lenses, and not an image. A FITS file is known by its columns."""
    # Any fault is reported when the file is read.
    with suppress(Exception), path.open("rb") as file, fits.open(file) as hdus:
        tables = (hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU))
        return any({*_REQUIRED} <= set(map(key, hdu.columns.names)) for hdu in tables)
    return path.suffix.lower() in _SUFFIXES


def read_survey(path: Path, defaults: dict[str, Any]) -> tuple[list[Row], list[str]]:
    """A survey's rows, and the headings that are not options. ``defaults`` fill the empty cells.

    A bad cell spoils only its row. A bad header or an ambiguous name raises `Refusal`.
    """
    table = read_table(path, str(path), _REQUIRED)
    if not table.rows:
        raise Refusal(f"{path} has no rows: give one for each lens")
    columns = {name: index for name in OPTIONS if (index := table.column(name)) is not None}
    name_column = table.column("name") or 0
    known = {name_column, *columns.values()}
    unknown = [heading for i, heading in enumerate(table.headings) if heading and i not in known]
    for heading in unknown:
        if meant := _misspelt(heading, [name for name in OPTIONS if name not in columns]):
            raise Refusal(
                f"{path} has the column {heading!r}: name it {meant}, or start it with # to skip it"
            )
    rows, line_of_name = [], dict[str, int]()
    for line, cells in table.rows.items():
        name = "".join(cells[name_column : name_column + 1])
        if not name:
            raise Refusal(f"line {line} of {path} has no name: give it one")
        first = line_of_name.setdefault(unicodedata.normalize("NFC", name).casefold(), line)
        if first != line:
            raise Refusal(f"lines {first} and {line} of {path} share the name {name!r}: rename one")
        try:
            rows.append(Row(name, _options(table, line, columns, path.parent, defaults)))
        except Refusal as refusal:
            rows.append(Row(name, refusal))
    used = [row.options.priors_in_force for row in rows if isinstance(row.options, Options)]
    for name in changes(defaults.get("priors") or "") if used else ():
        if not any(name in each for each in used):
            raise Refusal(f"the prior of {name} is of use to no lens of {path}: drop it")
    return rows, unknown


def _misspelt(heading: str, absent: list[str]) -> str:
    """The ``absent`` options that this heading may be a misspelling of. Empty if there are none."""
    if heading.startswith("#"):
        return ""
    stem = re.sub("(file|path|map)$", "", key(heading))
    candidates = [name for name in absent if "z" in stem or name[0] != "z"]  # "source" is not a redshift
    if re.search("(err|error|ref|flag|id)$", stem):  # "z_lens_err" only describes an option
        candidates = [name for name in candidates if name.endswith("error")]
    spellings = {key(name): name for name in candidates}
    close = [spellings[each] for each in difflib.get_close_matches(stem, spellings, cutoff=0.75)]
    return _SYNONYMS[stem] if _SYNONYMS.get(stem) in absent else " or ".join(close)


def _options(
    table: TextTable, line: int, columns: dict[str, int], folder: Path, defaults: dict[str, Any]
) -> Options:
    """The options of the lens on this line. Paths are relative to ``folder``."""
    cells, given = table.cells(line), dict[str, Any]()
    for name, column in columns.items():
        option, cell = OPTIONS[name], cells[column]
        if cell.casefold() in _MISSING:
            continue
        if option.kind is Path:
            given[name] = folder / expanded(cell.replace("\\", "/"))
        elif option.kind is dict:
            given[name] = cell
        elif option.kind is bool:
            given[name] = _BOOLEANS.get(cell.casefold(), cell)
        elif option.kind is str:
            given[name] = re.sub("[ _]", "-", cell.casefold()) if option.choices else cell
        elif (value := number(cell)) is None or (option.kind is int and THOUSANDS.fullmatch(cell)):
            raise Refusal(f"line {line} of {table.label}: {name} is {cell!r}, and must be a plain number")
        else:
            given[name] = value * table.factor(column, option.unit)
    for name, value in defaults.items():  # a default seeing is skipped in a row without kinematics
        if name != "priors" and (not OPTIONS[name].serves or set(OPTIONS[name].serves) & {*given, *defaults}):
            given.setdefault(name, value)
    own = Options(**given)
    shared = changes(defaults.get("priors") or "")
    shared = {name: prior for name, prior in shared.items() if name in own.priors_in_force}
    return replace(own, priors=as_text(shared | changes(own.priors or "")))
