"""All that the optimiser and the sampler know of a fit."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.stats import chi2

from ..diagnostics import Diagnostic
from ..mixture import Array

_TOLERATED = 1.5  # chi**2 a point: a good fit of a real image reaches 1.3
_UNLIKELY = 1e-3


class Expansion(NamedTuple):
    """Minus the log-probability about one point, to second order."""

    value: float
    gradient: Array
    hessian: Array
    data_hessian: Array
    """The part of the Hessian that comes from the data."""
    probe: Callable[[Array], tuple[Array, Array]]
    """For other points in rows, at one evaluation each: the value, which is infinite for an impossible model;
    and how much the data's gradient has changed there, had the model kept its present slopes."""

    def plus(self, other: "Expansion") -> "Expansion":
        """That of the product of two probabilities."""

        def probe(points: Array) -> tuple[Array, Array]:
            (values, pulls), (other_values, other_pulls) = self.probe(points), other.probe(points)
            return values + other_values, pulls + other_pulls

        matrices = self.hessian + other.hessian, self.data_hessian + other.data_hessian
        return Expansion(self.value + other.value, self.gradient + other.gradient, *matrices, probe)


class DataSet(NamedTuple):
    """How well one set of measurements is fitted."""

    name: str
    chi2: float
    size: int


class Posterior(Protocol):
    """A probability over a vector of parameters, between limits."""

    names: list[str]
    lower: Array
    upper: Array
    log_amplitudes: int
    """How many parameters, at the vector's end, are the logarithms of numbers that the model is linear in."""

    def log_probability(self, vectors: Array) -> Array:
        """Of each row; minus infinity outside the limits, and for a model that cannot exist."""

    def expansion(self, vector: Array, free: np.ndarray | None = None) -> Expansion:
        """Zero in the parameters that are not ``free``. May raise `ImpossibleModel`."""

    def data_sets(self, vector: Array) -> list[DataSet]:
        """The chi**2 of each."""


def badly_fitted(data_sets: Iterable[DataSet]) -> list[Diagnostic]:
    """A diagnostic for each data set that neither chance nor slightly small errors can excuse."""
    return [
        Diagnostic("bad_fit", f"the model does not fit {name}: chi2 = {value:.1f} for {size} points")
        for name, value, size in data_sets
        if value > _TOLERATED * size and chi2.sf(value, size) < _UNLIKELY
    ]


def natural_scales(posterior: Posterior, vector: Array) -> Array:
    """A large change in each parameter, before anything is known of its error."""
    scales = np.minimum(np.maximum(np.abs(vector), 0.1), posterior.upper - posterior.lower)
    scales[vector.size - posterior.log_amplitudes :] = 3.0
    return scales
