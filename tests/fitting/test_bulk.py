"""The bulk of a posterior whose volume grows away from its peak, against the closed form."""

import numpy as np
import pytest

from lenstronomy_gauss.plugin.fitting.steps.bulk import curvature_of_bulk

from .lens import without_image


class Products:
    """The first parameter is normal, and the data measure each other one times its exponential."""

    def __init__(self, width):
        self.width = width

    def residuals(self, kwargs_lens, **_):
        first, *others = (kwargs_lens[0][name] for name in ("theta_E", "center_x", "center_y"))
        return np.append((first - 5) / self.width, np.exp(first - 5) * (np.array(others) - 5) / 0.01)


def fitted(width):
    fit = without_image(lambda x: 0.0, (4.9, 5.01, 5.01), 3 * [(0, 10)])
    fit.update_settings(kwargs_likelihood={"custom_logL_addition": Products(width)})
    fit.least_squares(progress=False)
    return fit._posterior(), fit._result.best


@pytest.mark.parametrize("width", [0.17, 0.33, 0.52])
def test_draws_have_the_marginals_mean(width):
    """The others' volume is exp(-2 x), which moves a normal by twice its variance."""
    posterior, best = fitted(width)
    draws, doubts = curvature_of_bulk(posterior, posterior, best).draws(300, np.random.default_rng(0))
    assert best.vector[0] == pytest.approx(5, abs=0.01) and not doubts
    assert draws[:, 0].mean() == pytest.approx(5 - 2 * width**2, abs=4 * width / 300**0.5)


def test_a_bulk_that_the_exact_posterior_rejects_is_not_taken():
    (posterior, best), (narrow, _) = fitted(0.5), fitted(0.05)
    assert curvature_of_bulk(posterior, narrow, best).best is best
