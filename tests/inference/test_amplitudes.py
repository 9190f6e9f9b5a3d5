"""A posterior over the logarithms of amplitudes, with no lenstronomy in it, against quadrature."""

import numpy as np
import pytest

from lenstronomy_gauss.inference.checkpoint import Checkpoint
from lenstronomy_gauss.inference.differences import Squares, expand
from lenstronomy_gauss.inference.draws import Curvature
from lenstronomy_gauss.inference.least_squares import Search
from lenstronomy_gauss.inference.sampler import Ensemble, Peak, Schedule


class TwoAmplitudes:
    """The data know their sum well and their difference poorly, and the prior knows their ratio."""

    names, lower, upper, log_amplitudes = ("a", "b"), np.full(2, -8.0), np.full(2, 8.0), 2

    def squares(self, vector):
        a, b = np.exp(vector)
        return Squares(np.array([(a + b - 3) / 0.02, (a - b - 1) / 2]), np.diff(vector), 0.0)

    def log_probability(self, vectors):
        return np.array([self.squares(each).log_probability for each in vectors])

    def expansion(self, vector, free=None):
        return expand(self, self.squares, None, vector, free)


@pytest.mark.parametrize("vectorised", [False, True])
def test_the_straightened_moves_keep_the_posterior(vectorised):
    posterior = TwoAmplitudes()
    search = Search(posterior, np.array([-1.0, 2.0]), 300, lambda _: None)
    search.descend(search.vector)
    best, diagnostics = search.result()
    peak = Peak(Curvature(posterior, best))
    ensemble = Ensemble(posterior, posterior.log_probability, [peak], Checkpoint(None), vectorised)
    chain = ensemble.walk(Schedule(24, 600, until_converged=False)).light
    assert chain.converged and not diagnostics
    # ln(a + b) and ln(b / a) have a unit Jacobian with the logarithms.
    total, ratio = np.meshgrid(np.linspace(2.9, 3.1, 101), np.linspace(-6, 6, 601))
    weights = (
        np.exp(-0.5 * (((total - 3) / 0.02) ** 2 + ((-total * np.tanh(ratio / 2) - 1) / 2) ** 2 + ratio**2))
        / total
    )
    found, size = np.diff(chain.vectors).ravel(), chain.effective_sizes.min()
    mean = np.average(ratio, weights=weights)
    error = np.sqrt(np.average((ratio - mean) ** 2, weights=weights))
    assert found.mean() == pytest.approx(mean, abs=4 * error / np.sqrt(size))
    assert found.std() == pytest.approx(error, rel=4 / np.sqrt(2 * size))
    assert np.exp(chain.vectors).sum(axis=1).std() == pytest.approx(0.02, rel=4 / np.sqrt(2 * size))
