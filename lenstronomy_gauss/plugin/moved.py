"""The module paths that released pickles name, and where each name lives now. Rows are never removed."""

import functools
import importlib
import sys
import types
from typing import Any

_PACKAGE = __name__.partition(".")[0]

# From each released module to its present one, both relative to the package. None marks a module of private
# parts, which load as inert placeholders: kinematics/migrations.py reads their attributes and drops them.
_MOVED = {
    "plugin.decomposed_lens": "plugin.lensing.decomposed",
    "plugin.gaussian_lens": "plugin.lensing.gaussians",
    "plugin.galkin": "plugin.kinematics.galkin",
    "plugin.kinematics_api": "plugin.kinematics.api",
    "plugin.likelihood": "plugin.kinematics.likelihood",
    "plugin.components": None,
    "plugin.foreign": None,
    "plugin.jeans": None,
    "plugin.fitting.chain": "inference.chain",
    "kinematics.apertures": "kinematics.observing.apertures",
    "kinematics.observation": "kinematics.observing.observation",
    "kinematics.seeing": "kinematics.observing.seeing",
    "plugin.fitting.sequence": "plugin.fitting.steps.sequence",
    "plugin.fitting.source_posterior": "plugin.fitting.likelihood.source_posterior",
    "plugin.fitting.summary": "plugin.fitting.measuring.summary",
    "plugin.fitting.terms": "plugin.fitting.measuring.terms",
    "pipeline.dispersions": "pipeline.modelling.dispersions",
    "pipeline.light": "pipeline.components.light",
    "pipeline.model": "pipeline.modelling.lens_prior",
    "profiles.stars": "profiles.stellar",
}
_RENAMED = {"LikeItsLight": "LensPrior"}


class _Released(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that look through every module must not set off the imports
            raise AttributeError(name)
        module = _MOVED[self.__name__.partition(".")[2]]
        if module is None:
            return _placeholder(self.__name__, name)
        return getattr(importlib.import_module(f"{_PACKAGE}.{module}"), _RENAMED.get(name, name))


@functools.cache
def _placeholder(module: str, name: str) -> type:
    return type(name, (), {"__module__": module})


def install() -> None:
    """Make the released paths importable. What they lead to is imported only when a pickle asks for it."""
    for module in _MOVED:
        sys.modules[f"{_PACKAGE}.{module}"] = _Released(f"{_PACKAGE}.{module}")
