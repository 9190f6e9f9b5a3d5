"""The module paths that released pickles name, and where each name lives now. Rows are never removed."""

import functools
import importlib
import sys
import types
from typing import Any

# Released module: the module below this package that has its classes today. None marks a module of private
# parts, which load as inert stand-ins: kinematics/released.py reads their attributes and drops them.
_MOVED = {
    "decomposed_lens": "lensing.decomposed",
    "gaussian_lens": "lensing.gaussians",
    "galkin": "kinematics.galkin",
    "kinematics_api": "kinematics.api",
    "likelihood": "kinematics.likelihood",
    "components": None,
    "foreign": None,
    "jeans": None,
}


class _Released(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that look through every module must not set off the imports
            raise AttributeError(name)
        module = _MOVED[self.__name__.rpartition(".")[2]]
        if module is None:
            return _stand_in(self.__name__, name)
        return getattr(importlib.import_module(f".{module}", __package__), name)


@functools.cache
def _stand_in(module: str, name: str) -> type:
    return type(name, (), {"__module__": module})


def install() -> None:
    """Make the released paths importable. What they lead to is imported only when a pickle asks for it."""
    for module in _MOVED:
        sys.modules[f"{__package__}.{module}"] = _Released(f"{__package__}.{module}")
