"""Draws from the curvature at a peak, cut at the limits and bent along the posterior's valleys.

A Gaussian draw far along a curved valley lies outside it, and misses the data. It is brought back by asking
that the data pull on it, through the peak's own slopes, as they would if the model were linear. The
draws get no weights, so they spread only as the curvature says.
"""

import copy
import math
from collections.abc import Iterator

import numpy as np
from scipy.stats import truncnorm

from ..diagnostics import Diagnostic
from ..mixture import Array
from .best_fit import BestFit, cholesky, inverse, precision_of_limits
from .posterior import Expansion, Posterior, natural_scales
from .straightening import Straightening
from .valleys import loosest_first

_TRIALS = 30  # if this many draws need no correction, the others are not evaluated
_CLOSE = 0.3  # in chi**2: the tolerance on a draw's distance from its target
_LOOSE = 0.1  # of a parameter's natural scale: an error beyond which it leads along the valley
_SLACK = 2.0  # in ln p: a draw that lies further below the Gaussian is rejected in proportion
_MOST_MISSED = 0.25  # rejecting more would narrow the draws
_SWEEPS, _BENDS = 20, 12


class Curvature:
    """The Laplace approximation at the peak ``best``. ``order`` has the least constrained parameter first.

    With ``by_limits``, a parameter near zero, such as an ellipticity, is loose only if its error is a good
    part of its range. That bends more of each draw, which pays if the posterior is cheap.
    """

    def __init__(
        self, posterior: Posterior, best: BestFit, expansion: Expansion | None = None, by_limits: bool = False
    ) -> None:
        self._expansion = expansion = expansion or posterior.expansion(best.vector)
        self.best, size = best, best.vector.size
        # Nearly flat between the limits, since the draws are cut there.
        self._precision = expansion.hessian + precision_of_limits(best.lower, best.upper) / 12
        self._covariance = inverse(self._precision)
        self._mean = best.vector - self._covariance @ (expansion.gradient * best.on_bound)
        self.straightening = Straightening.of(
            best.vector, self._covariance, expansion.data_hessian, posterior.log_amplitudes
        )
        scales = natural_scales(posterior, best.vector)
        if by_limits:
            scales = np.maximum(scales, np.minimum(best.upper - best.lower, 2))
        self.order, errors = loosest_first(best.covariance, scales)
        # The loosest parameters stay as they were drawn, and the others are moved to suit them.
        stiff, self._compliance = np.ix_(*2 * [self.order[errors < _LOOSE]]), np.zeros((size, size))
        if errors[-1] < _LOOSE:
            self._compliance[stiff] = inverse(self._precision[stiff])

    def widened(self, factor: float) -> "Curvature":
        """A copy whose draws spread that many times further, along the same valleys."""
        other = copy.copy(self)
        other._covariance = factor**2 * self._covariance
        return other

    def gaussian(self, count: int, random: np.random.Generator) -> Array:
        """Gaussian draws in the straightened coordinates, truncated at the limits."""
        best, errors = self.best, np.sqrt(np.diag(self._covariance))
        near = np.minimum(self._mean - best.lower, best.upper - self._mean) < 6 * errors
        order, cut = np.argsort(~near, kind="stable"), np.count_nonzero(near)
        root = np.empty(self._covariance.shape)
        root[order] = cholesky(self._covariance[np.ix_(order, order)])
        units = random.standard_normal((count, near.size))
        if cut:
            lower, upper, peak = (
                each[near] - self._mean[near] for each in (best.lower, best.upper, best.vector)
            )
            units[:, :cut] = _between(root[near, :cut], lower, upper, peak, count, random)
        return self._mean + units @ root.T

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, list[Diagnostic]]:
        """Draws that fit the data, padded with the best rejected ones; and a diagnostic if many failed."""
        kept, missed, bent = list[Array](), list[tuple[float, Array]](), False
        for straight, vectors in self._candidates(count, random):
            while len(straight) and len(kept) < count and len(kept) + len(missed) < 5 * count + 500:
                evaluated = bent or bool(missed) or len(kept) < _TRIALS
                size = min(
                    count - len(kept), count if bent or missed or not evaluated else _TRIALS - len(kept)
                )
                targets, chosen, straight, vectors = (
                    straight[:size],
                    vectors[:size],
                    straight[size:],
                    vectors[size:],
                )
                if not evaluated:
                    kept += [*chosen[self.best.allows(chosen)]]
                    continue
                values, chosen, moved = self._bend(targets, chosen, _CLOSE)
                bent |= moved
                misses = values - self._expected(targets) > _SLACK + random.exponential(size=values.size)
                kept += [*chosen[~misses]]
                missed += zip(values[misses], chosen[misses], strict=True)
            if len(straight):
                break
        if len(kept) == count and len(missed) < _MOST_MISSED * (len(missed) + count) + 3:
            return np.array(kept), []
        sentence = f"only {len(kept)} of {len(kept) + len(missed)} draws from the curvature fit the data"
        kept += [vector for value, vector in sorted(missed, key=lambda each: each[0]) if value < math.inf]
        vectors = np.resize(kept or self.best.vector, (count, self.best.vector.size))
        return vectors, [Diagnostic("not_gaussian", sentence)]

    def leaps(self, step: Array) -> Iterator[Array]:
        """Points in the valley along a Newton ``step``, from the furthest that the limits allow."""
        best = self.best
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.nanmin(np.abs((np.where(step > 0, best.upper, best.lower) - best.vector) / step))
        for share in min(1, 0.99 * room) / 2.0 ** np.arange(4):
            straight = best.vector + share * step
            yield self._bend(straight[None], self.straightening.backward(straight[None]), 0.01)[1][0]

    def _expected(self, straight: Array) -> Array:
        """Minus the log-probability of each row, if the posterior were Gaussian in these coordinates."""
        offsets, expansion = straight - self.best.vector, self._expansion
        slopes = expansion.gradient * self.best.on_bound + offsets @ self._precision / 2
        return expansion.value + (offsets * slopes).sum(axis=1)

    def _candidates(self, count: int, random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Batches of Gaussian draws, in the straightened coordinates and as parameter vectors."""
        for _ in range(20):
            straight = self.gaussian(count + 100, random)
            vectors = self.straightening.backward(straight)
            finite = np.isfinite(vectors).all(axis=1)
            yield straight[finite], vectors[finite]

    def _bend(self, targets: Array, vectors: Array, close: float) -> tuple[Array, Array, bool]:
        """Move draws into the valley. Return their -ln p, the moved draws, and whether any had to move."""
        best, expansion = self.best, self._expansion
        wanted, priors = (targets - best.vector) @ self._precision, self._precision - expansion.data_hessian
        lowest, found = np.full(len(targets), math.inf), vectors.copy()
        steps, ends = np.zeros((2, len(targets), _BENDS, best.vector.size))
        active, straight, moved = np.arange(len(targets)), targets, False
        for k in range(_BENDS):
            values, pulls = np.full(active.size, math.inf), np.zeros(vectors.shape)
            if (inside := best.allows(vectors)).any():
                values[inside], pulls[inside] = expansion.probe(vectors[inside])
            miss = pulls + (vectors - best.vector) @ priors - wanted[active]
            step = -miss @ self._compliance
            arrived = (values < math.inf) & (-(step * miss).sum(axis=1) < close)
            better = arrived | (values < lowest[active])
            lowest[active[better]], found[active[better]] = values[better], vectors[better]
            steps[active, k], ends[active, k], moved = step, straight + step, moved or not arrived.all()
            if not (active := active[(values < math.inf) & ~arrived]).size:
                break
            straight = self._extrapolated(steps[active, : k + 1], ends[active, : k + 1])
            vectors = self.straightening.backward(straight)
        return lowest, found, moved

    def _extrapolated(self, steps: Array, ends: Array) -> Array:
        """Anderson's acceleration: for each draw, the mean of its steps' ends whose mean step is least."""
        changes = steps[:, :-1] - steps[:, -1:]
        weighted = changes @ self._precision
        weights = -np.linalg.pinv(weighted @ changes.mT, 1e-10) @ weighted @ steps[:, -1:].mT
        return ends[:, -1] + (weights.mT @ (ends[:, :-1] - ends[:, -1:]))[:, 0]


def _between(
    root: Array, lower: Array, upper: Array, inside: Array, count: int, random: np.random.Generator
) -> Array:
    """Gibbs-sample rows u of unit normals with ``root @ u`` between the limits, starting at ``inside``."""
    margin = 1e-3 * np.minimum(upper - lower, np.abs(np.diag(root)))
    units = np.tile(np.linalg.solve(root, np.clip(inside, lower + margin, upper - margin)), (count, 1))
    for k in np.tile(np.arange(len(root)), _SWEEPS if len(root) > 1 else 1):
        rows = root[:, k] != 0
        others = units @ root[rows].T - np.outer(units[:, k], root[rows, k])
        ends = np.sort([(limit[rows] - others) / root[rows, k] for limit in (lower, upper)], axis=0)
        units[:, k] = truncnorm.ppf(random.random(count), ends[0].max(axis=1), ends[1].min(axis=1))
    return units
