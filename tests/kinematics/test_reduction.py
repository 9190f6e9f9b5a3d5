import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, gammainc

from lenstronomy_gauss import AccuracyWarning
from lenstronomy_gauss.kinematics.galaxy import Component
from lenstronomy_gauss.kinematics.reduction import reduced
from lenstronomy_gauss.plugin.lensing.models import lens_profile

from .models import SERSIC, stars


@pytest.mark.parametrize("n", [0.5, 0.7, 1.0, 4.0, 8.0])
def test_a_few_positive_gaussians_keep_the_mass_and_the_shape(n):
    few = reduced(Component("stars", lens_profile(SERSIC).mixture(**stars(n, q=0.6))), 0.003, 100.0)
    b, radii = 1.9992 * n - 0.3271, np.geomspace(0.01, 30, 20)
    mass = (
        0.3 * 2 * np.pi * n * np.exp(b) * b ** (-2 * n) * gamma(2 * n) * gammainc(2 * n, b * radii ** (1 / n))
    )
    assert len(few) < 50 and (few.amplitudes > 0).all() and few.axis_ratio == pytest.approx(0.6)
    assert_allclose(few.mass_2d(radii), mass, rtol=0.01)


def test_a_profile_steeper_than_a_gaussian_is_reported():
    with pytest.warns(AccuracyWarning, match="stars is not a sum of positive Gaussians"):
        reduced(Component("stars", lens_profile(SERSIC).mixture(**stars(0.36))), 0.003, 100.0)
