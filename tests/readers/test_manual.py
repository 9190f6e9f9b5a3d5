"""The manual's tables are those of the code. `python -m tests.readers.test_manual` prints them."""

import inspect
from pathlib import Path

import pytest

from lenstronomy_gauss.plugin.kinematics.instrument import APERTURES, SEEING
from lenstronomy_gauss.plugin.readers.rows import Read, Skipped
from lenstronomy_gauss.plugin.readers.table import LIGHT, MASS

PAGE = Path(__file__).parents[2] / "docs" / "kinematic-models.md"


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def table(header, entries):
    """From a name and its cells, rows in which the names that have the same cells stand together."""
    groups = {}
    for name, cells in entries:
        groups.setdefault(cells, {})[name] = None
    rows = [header, ["---"] * len(header), *((code(names), *cells) for cells, names in groups.items())]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def verdict(row):
    if isinstance(row, Read):
        return "read", row.note
    return "skipped" if isinstance(row, Skipped) else "refused", row.reason


def options(models):
    for name, row in models.items():
        if isinstance(row, Read) and (row.honoured or row.unused):
            yield name, (code(row.honoured), code(row.unused))


def keys(kinds):
    for name, kind in kinds.items():
        yield name, (code(inspect.signature(kind.make).parameters), code(kind.unused))


TABLES = {
    "mass": table(["mass model", "is", "remark"], ((name, verdict(row)) for name, row in MASS.items())),
    "light": table(["light model", "is", "remark"], ((name, verdict(row)) for name, row in LIGHT.items())),
    "options": table(["model", "options that matter", "unused"], [*options(MASS), *options(LIGHT)]),
    "apertures": table(["`aperture_type`", "keys", "unused"], keys(APERTURES)),
    "seeing": table(["`psf_type`", "keys", "unused"], keys(SEEING)),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_manual_has_the_codes_table(name):
    assert f"\n\n{TABLES[name]}\n" in PAGE.read_text() + "\n"


if __name__ == "__main__":
    print(*TABLES.values(), sep="\n")
