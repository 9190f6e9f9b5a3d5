"""An ensemble on a posterior with two distant peaks and a funnel, against its closed form."""

import numpy as np
import pytest
from scipy.stats import norm

from lenstronomy_gauss.inference.best_fit import BestFit
from lenstronomy_gauss.inference.checkpoint import Checkpoint
from lenstronomy_gauss.inference.differences import Squares, expand
from lenstronomy_gauss.inference.draws import Curvature
from lenstronomy_gauss.inference.moves import Transform
from lenstronomy_gauss.inference.sampler import Ensemble, Peak, Schedule


class Mode:
    """A unit Gaussian about ``(mean, 0, 0)``."""

    names, lower, upper, log_amplitudes = list("abc"), np.full(3, -np.inf), np.full(3, np.inf), 0

    def __init__(self, mean):
        self.best = BestFit(self.names, np.array([mean, 0.0, 0.0]), np.eye(3), self.lower, self.upper)

    def expansion(self, vector, free=None):
        return expand(self, lambda x: Squares(x - self.best.vector, np.empty(0), 0.0), None, vector, free)


class Funnel(Transform):
    """The last parameter has the width ``exp(b)``."""

    def forward(self, vectors):
        return vectors * np.exp(-np.outer(vectors[:, 1], [0, 0, 1])), -vectors[:, 1]

    def backward(self, new):
        return new * np.exp(np.outer(new[:, 1], [0, 0, 1])), -new[:, 1]


@pytest.mark.parametrize("share", [0.07, 0.41])
def test_walkers_cross_between_the_peaks_and_fill_the_funnel(share):
    """The peaks are 5 sigma apart, and their probabilities are estimated wrongly."""

    def log_probability(vectors):
        a, b, c = vectors.T
        mixture = np.logaddexp(np.log(1 - share) - a**2 / 2, np.log(share) - (a - 5) ** 2 / 2)
        return mixture + norm.logpdf(b) + norm.logpdf(c, 0, np.exp(b))

    peaks = [Peak(Curvature(mode, mode.best), p, Funnel()) for mode, p in ((Mode(0), 0.8), (Mode(5), 0.2))]
    ensemble = Ensemble(Mode(0), log_probability, peaks, Checkpoint(None), vectorised=True)
    chain = ensemble.walk(Schedule(24, 300, until_converged=False))
    a, b, c = chain.vectors.T
    errors = 4 / np.sqrt(chain.effective_sizes)
    assert chain.converged and (np.ptp(chain.samples[..., 0], axis=0) > 5).all()
    assert a.mean() == pytest.approx(5 * share, abs=errors[0] * a.std())
    assert (b.mean(), b.std(), np.std(c / np.exp(b))) == pytest.approx((0, 1, 1), abs=errors[1])
