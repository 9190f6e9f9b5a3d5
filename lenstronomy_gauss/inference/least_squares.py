"""The maximum of a likelihood inside its limits, by least squares, and the curvature there."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..mixture import Array, ImpossibleModel

_STEP = 1e-6  # of a parameter's size: far above the models' rounding, and far below any error bar
_CURVATURE_STEPS = 300
_SETTLED, _STALLED = 1e-3, 4.0  # in chi**2


@dataclass(frozen=True, eq=False)
class BestFit:
    """A maximum, in the order of lenstronomy's sampled parameters."""

    names: list[str]
    vector: Array
    covariance: Array
    lower: Array
    upper: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def root(self) -> Array:
        """The covariance's Cholesky factor."""
        return self.errors[:, None] * np.linalg.cholesky(self.covariance / np.outer(self.errors, self.errors))

    @property
    def nearest_limits(self) -> Array:
        return np.where(self.vector - self.lower < self.upper - self.vector, self.lower, self.upper)

    @property
    def on_bound(self) -> np.ndarray:
        """Whether each parameter is as good as on a limit."""
        return np.abs(self.vector - self.nearest_limits) < 0.02 * self.errors

    def allows(self, vectors: Array) -> Any:
        """Whether each vector is inside the limits."""
        return ((vectors > self.lower) & (vectors < self.upper)).all(axis=-1)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Vectors from the Gaussian of the curvature, cut at the limits."""
        root = self.root
        return self.inside(count, lambda n: self.vector + random.standard_normal((n, len(root))) @ root.T)

    def inside(self, count: int, propose: Callable[[int], Array]) -> Array:
        """The first ``count`` of the proposed vectors that are inside the limits."""
        kept = np.empty((0, self.vector.size))
        for _ in range(200):
            vectors = propose(max(count, 2000))
            kept = np.concatenate([kept, vectors[self.allows(vectors)]])
            if len(kept) >= count:
                return kept[:count]
        raise ValueError("the best fit is pressed against too many limits to draw from; widen or fix them")


class Maximum:
    """The search for a likelihood's maximum from ``start``, and its outcome.

    scipy sees only residuals, so the terms that have none become two kinds of row. One residual, the root
    of a large constant less twice their sum, gives their value and gradient. Residuals that are always
    zero, with the root of their Hessian as Jacobian, give their curvature.

    Attributes
    ----------
    best
        The result.
    doubts
        A sentence for each reason not to trust it.
    residuals
        Those of `Likelihood.split`, there.
    """

    def __init__(self, likelihood: Any, start: Array, max_iterations: int) -> None:
        self.likelihood, self._others = likelihood, likelihood.without_residuals()
        self._lower, self._upper = lower, upper = likelihood.param_limits
        names = likelihood.param.num_param()[1]
        _check_start(names, start, lower, upper)
        try:
            residuals, rest = likelihood.split(start)
        except ImpossibleModel as error:
            raise ValueError(f"the fit starts from a model that cannot exist: {error}") from error
        self._count, self._constant = residuals.size, 1e4 + 4 * abs(rest)
        # Models take shortcuts at exactly zero, and differences would magnify the tiny step to the full sum.
        start = np.where(start == 0, self._steps(start), start)
        self._last: tuple[bytes, Array] = (b"", residuals)
        result = least_squares(
            self._rows,
            start,
            self._jacobian,
            (lower, upper),
            x_scale="jac",
            ftol=_SETTLED / (self._constant + residuals.size),
            xtol=1e-12,
            max_nfev=max_iterations,
        )
        self.residuals, self._slopes = result.fun[: self._count], result.jac[: self._count]
        curvature = result.jac[:-1].T @ result.jac[:-1]
        # The limits' own variance keeps a parameter that the data do not constrain from being infinite.
        precision = curvature + np.diag(12 / np.minimum(upper - lower, 1e100) ** 2)
        scales = np.outer(*2 * [np.sqrt(np.diag(precision))])
        unfolded = precision - curvature + self._slopes.T @ self._slopes + self._hessian
        if np.linalg.eigvalsh(unfolded / scales)[0] > 0:  # the search needed it positive; the errors do not
            precision = unfolded
        covariance = np.linalg.inv(precision / scales + 1e-13 * np.eye(start.size)) / scales
        self.best = BestFit(names, result.x, (covariance + covariance.T) / 2, lower, upper)
        self.doubts = _doubts(self.best, (np.diag(curvature) == 0) & (result.grad == 0))
        self.doubts += likelihood.penalties(result.x)
        free = ~self.best.on_bound
        slope = (result.grad / np.sqrt(np.diag(scales)))[free]
        left = slope @ np.linalg.lstsq((precision / scales)[np.ix_(free, free)], slope, rcond=None)[0]
        if result.status == 0:
            self.doubts.insert(0, f"least squares has not converged in {max_iterations} iterations")
        elif left > _STALLED:
            self.doubts.insert(
                0,
                f"least squares stalled where chi2 should fall by {left:.2g} more: the likelihood has a step "
                "or an edge there. Start elsewhere, or run PSO first",
            )

    def shift_under(self, other: Any) -> Array:
        """How far the maximum moves under a slightly different likelihood; zero if that rejects it."""
        vector = self.best.vector
        try:
            force = self._slopes.T @ (self.residuals - other.split(vector)[0])
        except ImpossibleModel:
            return np.zeros(vector.size)
        rest = other.without_residuals()
        if rest.logL(vector) != self._others.logL(vector):
            force += np.nan_to_num(self._gradient(rest) - self._own_gradient, posinf=0, neginf=0)
        return self.best.covariance @ force

    @functools.cached_property
    def _own_gradient(self) -> Array:
        return self._gradient(self._others)

    def _gradient(self, likelihood: Any) -> Array:
        vector, steps = self.best.vector, self._steps(self.best.vector)
        return (likelihood.of_rows(vector + np.diag(steps)) - likelihood.logL(vector)) / steps

    def _rows(self, vector: Array) -> Array:
        if vector.tobytes() != self._last[0]:
            rows = np.zeros(self._count + vector.size + 1)
            try:
                rows[: self._count], rest = self.likelihood.split(vector)
                rows[-1] = math.sqrt(self._constant - 2 * rest) if 2 * rest < self._constant else math.inf
            except ImpossibleModel:
                rows[-1] = math.inf  # scipy then takes a shorter step
            self._last = vector.tobytes(), rows
        return self._last[1]

    def _steps(self, vector: Array) -> Array:
        """For differences: away from the nearer limit."""
        steps = _STEP * np.minimum(np.maximum(np.abs(vector), 0.1), self._upper - self._lower)
        return steps * np.where(vector - self._lower < self._upper - vector, 1, -1)

    def _jacobian(self, vector: Array) -> Array:
        steps = self._steps(vector)
        here, columns = self._rows(vector), []
        for shift, step in zip(np.diag(steps), steps, strict=True):
            column = (self._rows(vector + shift) - here) / step
            if not np.isfinite(column[-1]):  # at the edge of the models that can exist
                column = (here - self._rows(vector - shift)) / step
            columns.append(column if np.isfinite(column[-1]) else np.zeros(here.size))
        jacobian = np.array(columns).T
        self._hessian = _curvature(self._others, vector, _CURVATURE_STEPS * steps)
        jacobian[self._count : -1] = _root(self._hessian)
        return jacobian


def _second_differences(likelihood: Any, vector: Array, steps: Array) -> Array:
    """Of minus the log-likelihood, on one side. Not finite where that side is rejected."""
    shifts, here = np.diag(steps), likelihood.of_rows(vector[None])[0]
    once = likelihood.of_rows(vector + shifts)
    differences = np.zeros((vector.size, vector.size))
    for i, j in itertools.combinations_with_replacement(np.flatnonzero(once != here), 2):
        twice = likelihood.of_rows((vector + shifts[i] + shifts[j])[None])[0]
        differences[i, j] = differences[j, i] = (once[i] - here) - (twice - once[j])
    return differences


@np.errstate(invalid="ignore")
def _curvature(likelihood: Any, vector: Array, steps: Array) -> Array:
    """The Hessian of minus the log-likelihood.

    Both sides count where they can, since a stiff term's one-sided error would swamp the soft directions.
    """
    sides = np.ma.masked_invalid([_second_differences(likelihood, vector, sign * steps) for sign in (1, -1)])
    return sides.mean(axis=0).filled(0.0) / np.outer(steps, steps)


def _root(hessian: Array) -> Array:
    """J, with ``J.T @ J`` the Hessian made positive."""
    scales = np.sqrt(np.abs(hessian).max(axis=0))
    values, axes = np.linalg.eigh(hessian / np.outer(*2 * [np.where(scales > 0, scales, 1)]))
    return np.sqrt(np.abs(values))[:, None] * axes.T * scales


def _check_start(names: list[str], start: Array, lower: Array, upper: Array) -> None:
    if not names:
        raise ValueError("there is nothing to fit: every parameter is fixed")
    for name, value, low, high in zip(names, start, lower, upper, strict=True):
        if not low < high:
            raise ValueError(f"the limits of {name}, {low:g} and {high:g}, leave it no room; fix it instead")
        if not low <= value <= high:
            raise ValueError(f"{name} starts at {value:g}, outside its limits of {low:g} and {high:g}")


def _doubts(best: BestFit, idle: np.ndarray) -> list[str]:
    doubts, names = [], np.array(best.names)
    limits = best.nearest_limits
    if (pressed := best.on_bound & ~idle).any():
        where = ", ".join(
            f"{n} = {limit:g}" for n, limit in zip(names[pressed], limits[pressed], strict=True)
        )
        doubts.append(f"least squares stopped on a bound, where the curvature gives poor errors: {where}")
    if idle.any():
        doubts.append(f"the likelihood does not depend on {', '.join(names[idle])}: fix what is not used")
    return doubts
