"""The interface through which the optimiser and the sampler see a fit."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.stats import chi2

from ..diagnostics import Diagnostic
from ..mixture import Array

_TOLERATED = 1.5  # chi**2 per point: a good fit of a real image reaches 1.3
_UNLIKELY = 1e-3


class Expansion(NamedTuple):
    """Minus the log-probability about one point, to second order."""

    value: float
    gradient: Array
    hessian: Array
    data_hessian: Array
    """The part of the Hessian that comes from the data."""
    probe: Callable[[Array], tuple[Array, Array]]
    """A function that evaluates rows of other points once each. It returns their values, infinite for an
    impossible model, and the change in the data's gradient there with the model's Jacobian held fixed."""

    def plus(self, other: "Expansion") -> "Expansion":
        """The expansion of the product of this probability and another."""

        def probe(points: Array) -> tuple[Array, Array]:
            (values, pulls), (other_values, other_pulls) = self.probe(points), other.probe(points)
            return values + other_values, pulls + other_pulls

        matrices = self.hessian + other.hessian, self.data_hessian + other.data_hessian
        return Expansion(self.value + other.value, self.gradient + other.gradient, *matrices, probe)


class DataSet(NamedTuple):
    """The chi**2 and the number of points of one set of measurements."""

    name: str
    chi2: float
    size: int


class Posterior(Protocol):
    """A probability over a vector of parameters, between limits."""

    names: list[str]
    lower: Array
    upper: Array
    log_amplitudes: int
    """The number of parameters, at the vector's end, that are the logarithms of linear amplitudes."""

    def log_probability(self, vectors: Array) -> Array:
        """The log-probability of each row; minus infinity outside the limits or for an impossible model."""

    def expansion(self, vector: Array, free: np.ndarray | None = None) -> Expansion:
        """The `Expansion` about a vector, zero in parameters not ``free``. May raise `ImpossibleModel`."""

    def data_sets(self, vector: Array) -> list[DataSet]:
        """The chi**2 of each data set at this vector."""


def badly_fitted(data_sets: Iterable[DataSet]) -> list[Diagnostic]:
    """A diagnostic for each data set whose chi**2 neither chance nor slightly understated errors explain."""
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
