"""Rows of the model table: a model is read as Gaussians, skipped as external to the galaxy, or refused."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from ...mixture import MAX_ELLIPTICITY, GaussianMixture, ImpossibleModel
from ...profiles.parameters import wrong_names
from . import ellipses, potentials
from .ellipses import Ellipse
from .formula import Formula, Kwargs, Parts

_signature = functools.cache(inspect.signature)


class Read(NamedTuple):
    """A model that is read as a circular profile and an ellipticity convention."""

    profile: Formula[Parts]
    ellipse: Formula[Ellipse] = ellipses.equal_area
    potential: bool = False
    """Whether the potential is elliptical, rather than the convergence."""
    configure: Callable[..., "Read"] = lambda row, /: row
    """A function of this row and of the profile options that affect the model, which returns a new row."""
    unused: tuple[str, ...] = ()
    """Profile options that only control how lenstronomy approximates the profile."""
    note: str = ""

    @property
    def honoured(self) -> list[str]:
        return list(_signature(self.configure).parameters)[1:]


class Skipped(NamedTuple):
    """A model that is not part of the galaxy, whatever its parameters and options."""

    reason: str


class Refused(NamedTuple):
    """A model that cannot be represented by Gaussians."""

    reason: str


Row = Read | Skipped | Refused


class RowReader:
    """A callable from a model's keyword arguments to its Gaussians and point masses.

    It pickles as a call of ``made_by`` with the model's name and profile options.
    """

    def __init__(
        self, made_by: Callable[..., Any], model: str, row: Read, options: Kwargs, is_light: bool
    ) -> None:
        self._recipe = made_by, (model, dict(options))
        given = {name: value for name, value in options.items() if name not in row.unused}
        if given or row.honoured:
            try:
                _signature(row.configure).bind(row, **given)
            except TypeError as error:
                known = ", ".join([*row.honoured, *row.unused]) or "none"
                raise ValueError(f"the profile options of {model!r} are {known}: {error}") from None
            try:
                row = row.configure(row, **given)
            except (TypeError, ValueError) as error:
                raise ValueError(f"the profile options of {model!r}: {error}") from error
        self._model, self._row, self._is_light = model, row, is_light
        self._known = {**row.profile.parameters, **row.ellipse.parameters}.keys()
        self._required = self._known - row.profile.optional - row.ellipse.optional

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe

    def __call__(self, **kwargs: object) -> Parts:
        model, row = self._model, self._row
        if not self._required <= kwargs.keys() <= self._known:
            raise wrong_names(model, kwargs, sorted(self._required), self._known)
        try:
            parts = row.profile(model, kwargs, row.ellipse(model, kwargs))
        except (OverflowError, ZeroDivisionError) as error:
            raise ImpossibleModel(f"{model}: the profile overflows for {kwargs}") from error
        if self._is_light:
            for part in parts:
                if isinstance(part, GaussianMixture) and _is_clipped(part):
                    raise ImpossibleModel(f"{model}: the modulus of the ellipticity must be below 1")
        elif row.potential:
            mixtures = (part for part in parts if isinstance(part, GaussianMixture))
            return [term for mixture in mixtures for term in potentials.convergence(mixture)]
        return parts


def _is_clipped(light: GaussianMixture) -> bool:
    """Whether the ellipticity was clipped. lenstronomy also clips that of mass, but not of most light."""
    squared = light.e1**2 + light.e2**2
    return bool((squared if isinstance(squared, float) else squared.max()) > MAX_ELLIPTICITY**2 - 1e-9)
