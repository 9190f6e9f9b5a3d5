"""Functions that take lenstronomy's keyword arguments, and check each against its domain."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from ...kinematics.galaxy import PointMass
from ...mixture import Array, GaussianMixture
from ...profiles.parameters import FINITE, Domain, checked

Kwargs = Mapping[str, Any]
Parts = list[GaussianMixture | PointMass]

Result = TypeVar("Result")

PER_GAUSSIAN = None
"""The domain of a parameter that has a value per Gaussian."""


@dataclasses.dataclass(frozen=True)
class Formula(Generic[Result]):
    """A function, with a map from each of lenstronomy's parameter names to its own name and domain."""

    function: Callable[..., Result]
    parameters: Mapping[str, tuple[str, Domain | None]]
    optional: frozenset[str] = frozenset()

    def __call__(self, model: str, given: Kwargs, *leading: Any) -> Result:
        """The function's result for those of the ``given`` values that are its own."""
        values: dict[str, Any] = {}
        for name, (own, domain) in self.parameters.items():
            if name not in given:
                continue
            value = given[name]
            # A fast path for a sampler's floats, which avoids a call per parameter.
            if domain and isinstance(value, float) and domain.lower < value < domain.upper:
                values[own] = float(value) if value > domain.floor else domain.floor
            else:
                values[own] = _checked(model, name, value, domain)
        return self.function(*leading, **values)

    def renamed(self, **names: str) -> "Formula[Result]":
        """This formula for a model with other parameter names, given as ``ours="theirs"``."""
        parameters = {names.get(name, name): entry for name, entry in self.parameters.items()}
        return dataclasses.replace(self, parameters=parameters)

    def given(self, **settings: Any) -> "Formula[Result]":
        """This formula with some arguments fixed, which are then no longer parameters."""
        parameters = {name: entry for name, entry in self.parameters.items() if name not in settings}
        return Formula(functools.partial(self.function, **settings), parameters, self.optional)


def _checked(model: str, name: str, value: Any, domain: Domain | None) -> float | Array:
    if np.ma.is_masked(value):
        raise ValueError(f"{model}: {name} has masked values; fill them in or leave them out")
    if domain is not None:
        return checked(model, name, value, domain)
    values = np.array(value, dtype=float, ndmin=1)
    if not np.isfinite(values).all():
        raise ValueError(f"{model}: {name} must be finite, got {name}={values}")
    return values


def formula(**domains: Domain | None) -> Callable[[Callable[..., Result]], Formula[Result]]:
    """Make a `Formula` of a function's named parameters. One without a domain may be any finite number."""

    def decorate(function: Callable[..., Result]) -> Formula[Result]:
        named = [p for p in inspect.signature(function).parameters.values() if p.kind != p.POSITIONAL_ONLY]
        return Formula(
            function,
            {p.name: (p.name, domains.get(p.name, FINITE)) for p in named},
            frozenset(p.name for p in named if p.default is not p.empty),
        )

    return decorate
