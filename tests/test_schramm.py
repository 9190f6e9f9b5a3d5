"""The quadrature that the other tests trust, against closed forms."""

import numpy as np
import pytest
from lenstronomy.LensModel.Profiles.hernquist import Hernquist

from . import schramm


@pytest.mark.parametrize("q", [0.05, 0.6])
def test_quadrature_gives_the_isothermal_ellipsoid(q):
    x, y = schramm.points(1, 0.4)
    psi, alpha, hessian = schramm.lens(lambda R: 0.5 / R, x, y, q, 0.4)
    z = (x + 1j * y) * np.exp(-0.4j)
    spread = np.sqrt(1 - q * q) / np.hypot(q * z.real, z.imag)
    exact = np.arctan(spread * z.real) + 1j * np.arctanh(spread * z.imag)
    exact *= np.sqrt(q / (1 - q * q)) * np.exp(0.4j)
    shear = -(x + 1j * y) / (x - 1j * y) * 0.5 / np.sqrt(q * z.real**2 + z.imag**2 / q)
    assert schramm.worst(alpha, [exact.real, exact.imag]) < 1e-11
    assert schramm.worst(psi, x * exact.real + y * exact.imag) < 1e-11
    assert schramm.worst([(hessian[0] - hessian[3]) / 2, hessian[1]], [shear.real, shear.imag]) < 1e-10


def test_projection_gives_hernquists_closed_form():
    R = np.geomspace(1e-2, 100, 20)
    kappa = schramm.projected(lambda r: 1 / (r * (1 + r / 2) ** 3), 2.0)
    np.testing.assert_allclose(kappa(R), Hernquist().density_2d(R, 0, rho0=0.5, Rs=2), 1e-9)
