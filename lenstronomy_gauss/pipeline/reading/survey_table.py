"""A survey's table: the name and the options of each lens."""

import difflib
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...files import Refusal
from ..components import changes
from ..options import OPTIONS, Options
from ..priors import as_text
from .tables import THOUSANDS, TextTable, key, number, read_table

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


@dataclass(frozen=True)
class Row:
    """A lens of a survey: its options, or else why it has none."""

    name: str
    options: Options | Refusal


def read_survey(path: Path, defaults: dict[str, Any]) -> tuple[list[Row], list[str]]:
    """A survey's rows, and the headings that are not options. ``defaults`` fill the empty cells.

    A bad cell spoils only its row. A bad header or an ambiguous name raises `Refusal`.
    """
    table = read_table(path, str(path), ["name", "image"])
    if not table.rows:
        raise Refusal(f"{path} has no rows: give one for each lens")
    columns = {name: index for name in OPTIONS if (index := table.column(name)) is not None}
    names_at = table.column("name") or 0
    unknown = [
        each for i, each in enumerate(table.headings) if each and i not in (names_at, *columns.values())
    ]
    for heading in unknown:
        if meant := _misspelt(heading, [name for name in OPTIONS if name not in columns]):
            raise Refusal(
                f"{path} has the column {heading!r}: name it {meant}, or start it with # to skip it"
            )
    rows, lines = [], dict[str, int]()
    for line, cells in table.rows.items():
        name = "".join(cells[names_at : names_at + 1])
        if not name:
            raise Refusal(f"line {line} of {path} has no name: give it one")
        if (first := lines.setdefault(unicodedata.normalize("NFC", name).casefold(), line)) != line:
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
    spellings, stem = {key(name): name for name in absent}, re.sub("(file|path|map)$", "", key(heading))
    close = [spellings[each] for each in difflib.get_close_matches(stem, spellings, cutoff=0.75)]
    return _OTHER_NAMES[stem] if _OTHER_NAMES.get(stem) in absent else " or ".join(close)


def _options(
    table: TextTable, line: int, columns: dict[str, int], home: Path, defaults: dict[str, Any]
) -> Options:
    cells, given = table.cells(line), dict[str, Any]()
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
        elif (value := number(cell)) is None or (option.kind is int and THOUSANDS.fullmatch(cell)):
            raise Refusal(f"line {line} of {table.label}: {name} is {cell!r}, and must be a plain number")
        else:
            given[name] = value * table.factor(column, option.unit)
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
