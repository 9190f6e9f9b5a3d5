"""Imports point one way, and only the top layers know lenstronomy."""

import ast
import importlib.util
from pathlib import Path

import lenstronomy_gauss

PACKAGE = Path(lenstronomy_gauss.__file__).parent
LAYERS = [
    {"mixture", "compiled"},
    {"decomposition", "lensing", "kinematics"},
    {"profiles"},
    {"plugin"},
    {"__init__"},
    {"paper"},
    {"cli"},
    {"__main__"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def imports():
    """Every (importing part of the package, imported dotted name)."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((parts[0], alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                here = ".".join([PACKAGE.name, *parts[:-1]])
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), here)
                yield from ((parts[0], f"{module}.{alias.name}") for alias in node.names)


def test_imports_point_down():
    internal = [
        (part, f"{name}.".split(".")[1]) for part, name in imports() if name.split(".")[0] == PACKAGE.name
    ]
    assert ("plugin", "profiles") in internal
    upward = {(a, b) for a, b in internal if a != b and HEIGHT.get(b, HEIGHT["__init__"]) >= HEIGHT[a]}
    assert not upward


def test_only_the_plugin_and_the_paper_import_lenstronomy():
    assert {part for part, name in imports() if name.split(".")[0] == "lenstronomy"} == {"plugin", "paper"}


def test_every_public_name_exists():
    assert all(getattr(lenstronomy_gauss, name).__doc__ for name in lenstronomy_gauss.__all__)
