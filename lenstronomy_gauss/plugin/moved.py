"""The module paths that released pickles name, and where each name lives now. Rows are never removed."""

import importlib
import sys
import types
from typing import Any

# Released module: {released name: "module:name" today}. All paths are below this package; a name that has
# no row of its own is looked up in the module of the row "*".
_MOVED = {
    "decomposed_lens": {"*": "lensing.decomposed"},
    "gaussian_lens": {"*": "lensing.gaussians"},
    "components": {
        "ComponentList": "kinematics.components:ComponentList",
        "_catalogue": "kinematics.components:_mixture",
        "*": "readers.table",
    },
    "foreign": {"*": "readers.foreign"},
    "galkin": {"*": "kinematics.galkin"},
    "jeans": {"*": "kinematics.jeans"},
    "kinematics_api": {"*": "kinematics.api"},
    "likelihood": {"*": "kinematics.likelihood"},
}


class _Released(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that look through every module must not set off the imports
            raise AttributeError(name)
        rows = _MOVED[self.__name__.rpartition(".")[2]]
        module, _, renamed = rows.get(name, rows["*"]).partition(":")
        return getattr(importlib.import_module(f".{module}", __package__), renamed or name)


def install() -> None:
    """Make the released paths importable. What they lead to is imported only when a pickle asks for it."""
    for module in _MOVED:
        sys.modules[f"{__package__}.{module}"] = _Released(f"{__package__}.{module}")
