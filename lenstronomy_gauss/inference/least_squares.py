"""Least-squares optimisation to a posterior's nearest maximum, with convergence diagnostics."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from ..diagnostics import Diagnostic
from ..mixture import Array, ImpossibleModel
from .best_fit import BestFit, cholesky, covariance_between, inverse, positive_root, precision_of_limits
from .draws import Curvature
from .posterior import Expansion, Posterior, natural_scales

_TOLERANCE, _ROUGH_TOLERANCE = 1e-3, 0.2  # convergence tolerances, in chi**2
_IMPROVEMENT, _STALLED, _JUMP = 1.0, 4.0, 500.0  # thresholds on a change of chi**2
_PERTURBATION = 0.1  # of a parameter's natural scale
_RESTARTS = 4
_VALLEY_ITERATIONS = 25  # iterations, after which a descent is probably in a curved valley


class Search:
    """A trust-region optimiser that keeps the best point evaluated so far, so that Ctrl-C loses nothing.

    Parameters
    ----------
    posterior, start
        The posterior to maximise, and the initial parameters, which must give a physical model.
    max_iterations
        The iteration limit of each descent.
    report
        Called after each iteration, with ``-2 ln p`` at the best point.
    rough
        Whether to stop within a fraction of 1 sigma and skip the test for kinks: for slow, smooth posteriors.
    """

    def __init__(
        self,
        posterior: Posterior,
        start: Array,
        max_iterations: int,
        report: Callable[[float], None],
        rough: bool = False,
    ) -> None:
        self._rough = rough
        self.posterior, self._iterations, self._report = posterior, max_iterations, report
        _check_start(posterior, start)
        self.vector, self._lowest, self._finished = start, math.inf, False
        if self._value(start) == math.inf:
            try:
                posterior.expansion(start, np.zeros(start.size, bool))
            except ImpossibleModel as error:
                raise ValueError(f"the fit starts from a model that cannot exist: {error}") from error

    def descend(self, start: Array, free: np.ndarray | None = None, iterations: int | None = None) -> Array:
        """Minimise ``-2 ln p`` over the ``free`` parameters, by default all, and return the final point."""
        free = np.ones(start.size, bool) if free is None else free
        # At exactly zero, models use special cases, an angle is undefined, and an amplitude hides its shape.
        perturbed = self._perturbed(start, free & (start == 0), 1)
        start = perturbed if self._value(perturbed) < math.inf else start
        remaining, before = iterations or self._iterations, self._lowest
        while free.any() and remaining > 0:
            first = self._value(start)
            start, used, finished = self._trust_region(start, first, free, min(remaining, _VALLEY_ITERATIONS))
            remaining -= used
            if self._lowest < before or not self._finished:
                self._finished = finished and bool(free.all())
            if finished and (abs(first) < 1e8 or abs(self._value(start)) > abs(first) / 2):
                break  # otherwise rounding in so large a chi**2 may have mimicked convergence
            if not finished and remaining > 0 and free.all():
                start = self._leap(*self.peak(start))
        return start

    def result(self) -> tuple[BestFit, list[Diagnostic]]:
        """The best fit with its covariance, and the diagnostics of the optimisation.

        If the likelihood departs from its quadratic expansion, a kink may have trapped the descent, so it
        is restarted from nearby points.
        """
        best, expansion = self.peak(self.vector)
        refine = self._finished and not self._rough
        if refine and _TOLERANCE / 10 < self._predicted_decrease(best, expansion)[0] < _STALLED:
            self._leap(best, expansion)  # to the end of a curved valley
            self._polish(best)
            best, expansion = self.peak(self.vector)
        if refine and (
            self._predicted_decrease(best, expansion)[0] > _STALLED or self._kinked(best, expansion)
        ):
            self._restart(best.vector)
            best, expansion = self.peak(self.vector)
        found = []
        fall, step = self._predicted_decrease(best, expansion)
        if not self._finished:
            message = f"least squares has not converged in {self._iterations} iterations"
            found.append(Diagnostic("iteration_limit", message))
        elif fall > _STALLED and self._blocked_by_jump(best, step, fall):
            message = f"least squares stalled at an edge, beyond which chi2 should fall by {fall:.2g} more"
            found.append(Diagnostic("stalled", message))
        return best, found + _unconstrained(best, expansion)

    def _restart(self, peak: Array) -> None:
        """Run short descents from points around a maximum, and complete the first that improves on it."""
        signs, before = np.random.default_rng(0).choice([-1, 1], (_RESTARTS // 2, peak.size)), self._lowest
        amplitudes = np.arange(peak.size) >= peak.size - self.posterior.log_amplitudes
        for sign in (*signs, *-signs):
            if self._value(start := self._perturbed(peak, ~amplitudes, sign)) < math.inf:
                self.descend(start, iterations=_VALLEY_ITERATIONS // 2)
            if self._lowest < before - _IMPROVEMENT:
                self._finished = False
                self.descend(self.vector)
                return
        self._finished = True

    def _value(self, vector: Array) -> float:
        """Evaluate ``-2 ln p``, and record the point if it is the best so far."""
        value = -2 * float(self.posterior.log_probability(vector[None])[0])
        if value < self._lowest:
            self.vector, self._lowest = vector, value
        return value

    def _perturbed(self, vector: Array, which: np.ndarray, signs: Array | int) -> Array:
        lower, upper = self.posterior.lower, self.posterior.upper
        shift = _PERTURBATION * np.minimum(natural_scales(self.posterior, vector), 0.1) * which * signs
        return vector + np.where((vector + shift > lower) & (vector + shift < upper), shift, -shift)

    def _trust_region(
        self, start: Array, first: float, free: np.ndarray, iterations: int
    ) -> tuple[Array, int, bool]:
        """Run scipy's trust-region solver; return the final point, the evaluations used, and convergence.

        scipy accepts only residuals. One residual, the square root of a large constant plus ``-2 ln p``,
        carries the value and gradient; others, always zero, carry the Hessian. scipy sizes its first step
        by the size of its variables, so they are offset to start at their natural scales.
        """
        constant, scales = 1e4 + 100 * abs(first), natural_scales(self.posterior, start)[free]
        lower, upper = self.posterior.lower[free], self.posterior.upper[free]
        offset = start[free] - scales

        def full_vector(variables: Array) -> Array:
            vector = start.copy()
            vector[free] = np.clip(variables + offset, lower, upper)
            return vector

        def residuals(variables: Array) -> Array:
            height = constant + self._value(full_vector(variables)) - first
            return np.append(np.zeros(scales.size), math.sqrt(height) if height > 0 else math.inf)

        def jacobian(variables: Array) -> Array:
            here = self.posterior.expansion(full_vector(variables), free)
            self._report(self._lowest)
            slope = here.gradient[free] / math.sqrt(constant + 2 * here.value - first)
            return np.vstack([positive_root(here.hessian[np.ix_(free, free)]), slope])

        bounds = (np.minimum(lower - offset, scales), np.maximum(upper - offset, scales))
        stops = {
            "ftol": max((_ROUGH_TOLERANCE if self._rough else _TOLERANCE) / constant, 1e-15),
            "xtol": 1e-12,
            "max_nfev": iterations,
        }
        outcome = least_squares(residuals, scales, jacobian, bounds, x_scale="jac", **stops)
        return full_vector(outcome.x), outcome.nfev, outcome.status != 0

    def peak(self, vector: Array) -> tuple[BestFit, Expansion]:
        """The Laplace approximation at ``vector``, and the posterior's second-order expansion there."""
        posterior = self.posterior
        limits, expansion = (posterior.lower, posterior.upper), posterior.expansion(vector)
        covariance = covariance_between(expansion.hessian, *limits)
        return BestFit(posterior.names, vector, covariance, *limits), expansion

    def _leap(self, best: BestFit, expansion: Expansion) -> Array:
        """The best point along the curved valley that is tangent to the Newton step."""
        leaps = Curvature(self.posterior, best, expansion).leaps(self._predicted_decrease(best, expansion)[1])
        return min(best.vector, *leaps, key=self._value)

    def _polish(self, best: BestFit) -> None:
        """Take a Newton step with gradients measured over 0.1 sigma, as rounding can bias finer ones."""
        vector, axes = self.vector, 0.1 * cholesky(best.covariance).T
        falls = np.array([self._value(vector - axis) - self._value(vector + axis) for axis in axes])
        self._value(vector + 25 * np.nan_to_num(falls, posinf=0, neginf=0) @ axes)

    def _predicted_decrease(self, best: BestFit, expansion: Expansion) -> tuple[float, Array]:
        """The decrease in chi**2 that the quadratic expansion predicts, and the Newton step for it."""
        free, step = ~best.on_bound, np.zeros(best.vector.size)
        if free.any():
            hessian = expansion.hessian + precision_of_limits(best.lower, best.upper)
            step[free] = -inverse(hessian[np.ix_(free, free)]) @ expansion.gradient[free]
        return float(-step @ expansion.gradient), step

    def _kinked(self, best: BestFit, expansion: Expansion) -> bool:
        """Whether chi**2 fails to rise by about one, when a well-measured parameter moves by 1 sigma."""
        steps = 1 / np.sqrt(np.maximum(np.abs(np.diag(expansion.hessian)), 1e-200))
        measured = steps < 0.01 * natural_scales(self.posterior, best.vector)
        for shift in np.diag(steps)[measured]:
            rise = sum(self._value(best.vector + sign * shift) for sign in (1, -1)) / 2 - 2 * expansion.value
            if rise < math.inf and not 0.3 < rise < 3:
                return True
        return self._lowest < 2 * expansion.value - _IMPROVEMENT

    def _blocked_by_jump(self, best: BestFit, step: Array, fall: float) -> bool:
        """Whether a jump in chi**2 blocks the Newton step. A kink, such as a ray on a cusp, does not."""
        near = np.clip(best.vector + step * 0.1 / math.sqrt(fall), best.lower, best.upper)
        return self._value(near) > self._lowest + _JUMP


def _check_start(posterior: Posterior, start: Array) -> None:
    if not posterior.names:
        raise ValueError("there is nothing to fit: every parameter is fixed")
    for name, value, low, high in zip(posterior.names, start, posterior.lower, posterior.upper, strict=True):
        if not low < high:
            raise ValueError(f"the limits of {name}, {low:g} and {high:g}, leave it no room; fix it instead")
        if not low <= value <= high:
            raise ValueError(f"{name} starts at {value:g}, outside its limits of {low:g} and {high:g}")


def _unconstrained(best: BestFit, expansion: Expansion) -> list[Diagnostic]:
    """Diagnostics for parameters that lie on a bound, or that the likelihood does not depend on."""
    found, names = [], np.array(best.names)
    unused = (np.diag(expansion.hessian) == 0) & (expansion.gradient == 0)
    if (on_bound := best.on_bound & ~unused).any():
        pairs = zip(names[on_bound], best.nearest_limits[on_bound], strict=True)
        where = ", ".join(f"{name} = {limit:g}" for name, limit in pairs)
        message = f"least squares stopped on a bound, so the result depends on that limit: {where}"
        found.append(Diagnostic("on_bound", message))
    if unused.any():
        message = f"the likelihood does not depend on {', '.join(names[unused])}"
        found.append(Diagnostic("unused_parameter", message))
    return found
