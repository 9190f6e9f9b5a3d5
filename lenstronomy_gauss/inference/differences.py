"""The expansion, by finite differences, of a posterior that is mostly a sum of squares."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..mixture import Array, ImpossibleModel
from .posterior import Expansion, Posterior, natural_scales

_STEP = 1e-6  # of a parameter's size: far above the models' rounding, and far below any error bar
_CURVATURE_STEPS = 300


class Squares(NamedTuple):
    """The log-probability ``rest - (sum(data**2) + sum(priors**2)) / 2``."""

    data: Array
    priors: Array
    rest: float

    @property
    def log_probability(self) -> float:
        return self.rest - 0.5 * float(self.data @ self.data + self.priors @ self.priors)


def expand(
    posterior: Posterior,
    squares: Callable[[Array], Squares],
    curved: Callable[[Array], float] | None,
    vector: Array,
    free: np.ndarray | None = None,
) -> Expansion:
    """Gauss-Newton's Hessian of the squares, and second differences of ``curved``.

    That is the part of the rest whose curvature matters, if there is one: minus infinity where rejected.
    """
    here, size = squares(vector), vector.size
    steps = _STEP * natural_scales(posterior, vector)
    steps *= np.where(vector - posterior.lower < posterior.upper - vector, 1, -1)  # from the nearer limit
    varied = np.arange(size) if free is None else np.flatnonzero(free)
    data, priors, rest = np.zeros((size, here.data.size)), np.zeros((size, here.priors.size)), np.zeros(size)

    def comparable(point: Array) -> Squares:
        there = squares(point)
        if there.data.size != here.data.size:
            raise ImpossibleModel("the number of images has changed")
        return there

    for k in varied:
        for step in (steps[k], -steps[k]):
            try:
                there = comparable(vector + step * (np.arange(size) == k))
            except ImpossibleModel:  # at the edge of the models that can exist
                continue
            data[k], priors[k], rest[k] = ((new - old) / step for new, old in zip(there, here, strict=True))  # type: ignore[operator]
            break

    def probe(point: Array) -> tuple[float, Array]:
        there = comparable(point)
        return -there.log_probability, data @ (there.data - here.data)

    data_hessian = data @ data.T
    hessian = data_hessian + priors @ priors.T
    if curved is not None:
        hessian += _curvature(curved, vector, _CURVATURE_STEPS * steps, varied)
    gradient = data @ here.data + priors @ here.priors - rest
    return Expansion(-here.log_probability, gradient, hessian, data_hessian, probe)


@np.errstate(invalid="ignore")
def _curvature(function: Callable[[Array], float], vector: Array, steps: Array, varied: np.ndarray) -> Array:
    """The Hessian of minus a function.

    Both sides count where they can, since a stiff term's one-sided error would swamp the soft directions.
    """
    sides = [_second_differences(function, vector, sign * np.diag(steps), varied) for sign in (1, -1)]
    return np.ma.masked_invalid(sides).mean(axis=0).filled(0.0) / np.outer(steps, steps)


def _second_differences(
    function: Callable[[Array], float], vector: Array, shifts: Array, varied: np.ndarray
) -> Array:
    """Of minus a function, on one side. Not finite where that side is rejected."""
    here, differences = function(vector), np.zeros(shifts.shape)
    once = {k: value for k in varied if (value := function(vector + shifts[k])) != here}
    for i, j in itertools.combinations_with_replacement(once, 2):
        twice = function(vector + shifts[i] + shifts[j])
        differences[i, j] = differences[j, i] = (once[i] - here) - (twice - once[j])
    return differences
