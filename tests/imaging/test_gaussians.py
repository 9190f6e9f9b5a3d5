import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import ndtr

from lenstronomy_gauss import GaussianMixture
from lenstronomy_gauss.imaging.gaussians import brightnesses, roughness

STEPS = np.mgrid[-20:21, -20:21].reshape(2, -1)
offsets = st.floats(-0.05, 0.05)


@given(st.floats(-3, -0.7), st.floats(0, 0.4), offsets, offsets, st.floats(0, 3))
def test_a_gaussian_of_any_width_keeps_its_flux_on_any_grid(log_width, e1, x, y, angle):
    pixel = 0.1 * np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
    light = GaussianMixture([1.0], [10**log_width], e1, 0.1, x, y)
    flux = 0.01 * brightnesses(light, *pixel @ STEPS, pixel, np.ones(41**2)).sum()
    assert flux == pytest.approx(light.masses[0], rel=0.11)


def test_a_narrow_gaussian_is_integrated_over_the_pixel_and_a_wide_one_is_not():
    light, (x, y) = GaussianMixture([1.0, 2.0], [0.023, 0.051], 0, 0, 0.03, -0.04), 0.1 * STEPS
    narrow, wide = brightnesses(light, x, y, 0.1 * np.eye(2), np.ones(x.size))
    along_x, along_y = (
        ndtr((each + 0.05) / 0.023) - ndtr((each - 0.05) / 0.023) for each in (x - 0.03, y + 0.04)
    )
    assert_allclose(narrow, light.masses[0] * along_x * along_y / 0.01, atol=1e-3)
    assert_allclose(wide, 2 * np.exp(-((x - 0.03) ** 2 + (y + 0.04) ** 2) / (2 * 0.051**2)), atol=1e-12)


def test_the_prior_leaves_power_laws_free_and_has_its_stated_width():
    widths = np.array([1.0, 0.1, 0.25, 3.0, 0.7])
    assert_allclose(roughness(widths) @ (3 + 1.7 * np.log(widths)), 0, atol=1e-12)
    assert_allclose(roughness(np.exp([0, 0.4, 0.8])), np.array([[1, -2, 1]]) / (1.5 * 0.4**1.5))
