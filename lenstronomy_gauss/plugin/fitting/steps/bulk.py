"""Where most of a posterior's probability lies, which need not be at its peak.

An image measures a halo's flattening times its mass, so a lighter halo has more shapes that fit. That volume
moves the halo fraction by about its error, and walkers that start at the peak take long to find it.
"""

import contextlib
import copy

import numpy as np

from ....inference.best_fit import BestFit, cholesky, precision_of_limits
from ....inference.draws import Curvature
from ....inference.least_squares import Search
from ....inference.posterior import Expansion
from ....mixture import Array, ImpossibleModel
from ..likelihood.posterior import FitPosterior

_ITERATIONS = 25
_FURTHEST = 1.5  # errors: beyond that, the volume's slope at the peak says little
_BORNE_OUT = 4.0  # in ln p: how far the exact posterior may fall on the way


def curvature_of_bulk(fast: FitPosterior, exact: FitPosterior, best: BestFit) -> Curvature:
    """About the peak of ``fast`` times its local volume; or about ``best``, if ``exact`` rejects that."""
    with contextlib.suppress(ValueError):  # ``fast`` may have no model where ``exact`` has one
        peak, _ = _descended(fast, best.vector)  # a rough descent can stop in a curved valley
        slopes, tilted = _volume_slopes(fast, peak), copy.copy(fast)
        tilted.further = [*fast.further, lambda at, _: (np.empty(0), float(slopes @ (at - peak.vector)))]
        center, expansion = _descended(tilted, peak.vector)
        before, after = exact.log_probability(np.array([best.vector, center.vector]))
        if after > before - _BORNE_OUT:
            return Curvature(tilted, center, expansion, by_limits=True)
    return Curvature(fast, best, by_limits=True)


def _descended(posterior: FitPosterior, start: Array) -> tuple[BestFit, Expansion]:
    search = Search(posterior, start, _ITERATIONS, lambda _: None)
    return search.peak(search.descend(start))


def _inside(best: BestFit, step: Array) -> Array:
    margin = 0.01 * best.errors
    return np.clip(best.vector + step, best.lower + margin, best.upper - margin)


def _volume_slopes(posterior: FitPosterior, best: BestFit) -> Array:
    """Of ``-ln det(Hessian) / 2``, over an error each way. The light's amplitudes add none worth its time."""
    count = best.vector.size - posterior.log_amplitudes
    free = np.arange(best.vector.size) < count
    limits, root = precision_of_limits(best.lower, best.upper), cholesky(best.covariance[:count, :count])
    steps, changes = [], []
    for axis in np.pad(root, ((0, posterior.log_amplitudes), (0, 0))).T:
        ends = _inside(best, -axis), _inside(best, axis)
        with contextlib.suppress(ImpossibleModel):
            hessians = [(posterior.expansion(end, free).hessian + limits)[:count, :count] for end in ends]
            changes.append(-np.diff(np.linalg.slogdet(hessians)[1])[0] / 2)
            steps.append(np.linalg.solve(root, (ends[1] - ends[0])[:count]))
    pulls = np.linalg.lstsq(np.reshape(steps, (-1, count)), np.nan_to_num(changes), 0.05)[0]
    pulls *= _FURTHEST / max(float(np.linalg.norm(pulls)), _FURTHEST)
    return np.pad(np.linalg.solve(root.T, pulls), (0, posterior.log_amplitudes))
