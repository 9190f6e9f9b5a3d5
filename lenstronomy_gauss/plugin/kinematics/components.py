"""From lenstronomy's model names and keyword arguments to the Gaussians that the Jeans solvers take."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kinematics.galaxy import Component, PointMass
from ...mixture import ImpossibleModel
from ..lensing.models import lens_profile
from ..readers.table import Kwargs, Parts, Reader, light_reader, mass_reader

_NUMBERS = frozenset({float, int, np.float64})


def _mixture(profile: Any, /, **kwargs: Any) -> Parts:
    return [*profile.mixtures(**kwargs)]


def _mass_reader(model: str, options: Kwargs) -> Reader | None:
    profile = lens_profile(model, dict(options) or None)
    return mass_reader(model, options) if profile is None else functools.partial(_mixture, profile)


def reject_masked(kwargs: Kwargs) -> None:
    """Raise an error for a parameter with masked values, which numpy would silently unmask."""
    if _NUMBERS.issuperset(map(type, kwargs.values())):  # nearly always, and on every call
        return
    for name, value in kwargs.items():
        if isinstance(value, np.ndarray) and np.ma.is_masked(value):
            raise ValueError(f"{name} has masked values: fill them in, or leave them out")


class ComponentList:
    """A list of lenstronomy models, of which some may be left out.

    Parameters
    ----------
    kind
        "mass" or "light".
    models
        lenstronomy's model names.
    options
        Each model's constructor arguments, as in lenstronomy's ``profile_kwargs_list``.
    selection
        Whether each model is included. By default all are.
    """

    def __init__(
        self,
        kind: str,
        models: Sequence[str] | None,
        options: Sequence[Kwargs | None] | None = None,
        selection: Sequence[bool] | None = None,
    ) -> None:
        if models is None or isinstance(models, str):
            raise ValueError(f"kinematics need a list of {kind} models, got {models!r}")
        self.kind, self.models = kind, list(models)
        for what, values in (("profile options", options), ("selection flags", selection)):
            if values is not None and len(values) != len(models):
                raise ValueError(
                    f"{len(values)} {what} do not match the {len(models)} {kind} models {models}"
                )
        self.readers: dict[int, Reader] = {}
        self._frozen: tuple[list[Component], list[PointMass]] | None = None
        for i, model in enumerate(models):
            if selection is None or selection[i]:
                make = _mass_reader if kind == "mass" else light_reader
                reader = make(model, (options[i] if options is not None else None) or {})
                if reader is not None:
                    self.readers[i] = reader
        if kind == "light" and not self.readers:
            raise ValueError("kinematics need at least one light model")

    def name(self, i: int) -> str:
        return f"{self.kind} component {i} ({self.models[i]})"

    def freeze(self, kwargs_list: Sequence[Kwargs]) -> None:
        """Fix the parameters: `read` ignores its argument from now on."""
        self._frozen = self.read(kwargs_list)

    def read(self, kwargs_list: Sequence[Kwargs]) -> tuple[list[Component], list[PointMass]]:
        """The mixtures and the point masses, given one dictionary per model, selected or not."""
        if self._frozen is not None:
            return self._frozen
        if isinstance(kwargs_list, dict) or len(kwargs_list) != len(self.models):
            raise ValueError(f"the {self.kind} models {self.models} need a list with one dictionary each")
        components, points = [], []
        for i, reader in self.readers.items():
            name = self.name(i)
            try:
                reject_masked(kwargs_list[i])
                parts = reader(**kwargs_list[i])
            except (ImpossibleModel, ValueError, TypeError) as error:
                kind = next(k for k in (ImpossibleModel, ValueError, TypeError) if isinstance(error, k))
                raise kind(f"{name}: {error}") from error
            for part in parts:
                if isinstance(part, PointMass):
                    points.append(part._replace(name=name))
                else:
                    components.append(Component(name, part))
        return components, points
