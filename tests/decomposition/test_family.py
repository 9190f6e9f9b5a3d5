"""Sersic profiles interpolated in their index."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma, gammainc

from lenstronomy_gauss.plugin.lensing.models import lens_profile

R = np.geomspace(1e-4, 500, 60)


def mass(n):
    return lens_profile("SERSIC_ELLIPSE_GAUSS_DEC").mass_2d_lens(2 * R, k_eff=3.0, R_sersic=2.0, n_sersic=n)


@given(n=st.floats(0.3, 11))
def test_enclosed_mass_matches_its_closed_form(n):
    b = 1.9992 * n - 0.3271
    total = 3 * 2**2 * 2 * np.pi * n * np.exp(b) * gamma(2 * n) / b ** (2 * n)
    np.testing.assert_allclose(mass(n), total * gammainc(2 * n, b * R ** (1 / n)), rtol=5e-7)


def test_panels_meet():
    for edge in np.exp2(np.arange(-12, 27) / 8):
        np.testing.assert_allclose(mass(edge * (1 - 1e-14)), mass(edge * (1 + 1e-14)), rtol=1e-10)
