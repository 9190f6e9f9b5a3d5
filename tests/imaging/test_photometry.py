"""A source's photometry against closed forms, and the prior of its outskirts against dense algebra."""

import numpy as np
import pytest
from lenstronomy.LightModel.light_model import LightModel

from lenstronomy_gauss.imaging.photometry import photometry
from lenstronomy_gauss.imaging.source import Grid, SourcePrior

PIXEL = 0.04
POINTS = PIXEL * (np.add.outer(1j * np.arange(200), np.arange(200)).ravel() - 99.5 - 99.5j)
RAYS = POINTS - 1.2 * POINTS / np.abs(POINTS)  # of an isothermal sphere
LIGHT = LightModel(["SERSIC_ELLIPSE", "GAUSSIAN"])


class Known:
    """An analytic source, with the interface of a reconstructed one."""

    def __init__(self, kwargs, pedestal):
        self.kwargs, self.pedestal, self.grid = (
            kwargs,
            pedestal,
            Grid(0.12 + 0.03j, kwargs[0]["R_sersic"], 0j),
        )

    def at(self, rays):
        return LIGHT.surface_brightness(rays.real, rays.imag, self.kwargs) * PIXEL**2 + self.pedestal


@pytest.mark.parametrize(("radius", "n"), [(0.07, 1.0), (0.23, 2.1), (0.55, 1.3)])
@pytest.mark.parametrize(("pedestal", "clump"), [(0, 0), (3, 0), (-1, 0.15)])
def test_flux_size_and_magnification_do_not_depend_on_a_pedestal(radius, n, pedestal, clump):
    disc = {
        "amp": 2e4,
        "R_sersic": radius,
        "n_sersic": n,
        "e1": 0.15,
        "e2": -0.1,
        "center_x": 0.1,
        "center_y": 0.05,
    }
    flux = LightModel(["SERSIC_ELLIPSE"]).total_flux([disc])[0]
    knot = {"amp": clump * flux, "sigma": 0.3 * radius, "center_x": 0.1, "center_y": 0.05 + radius}
    source, fitted = Known([disc, knot], pedestal), np.abs(POINTS) < 3
    found = photometry(source, RAYS[fitted], np.ones(fitted.sum()), RAYS, PIXEL, None)
    error = 0.06 + 0.7 * radius / 1.2 if clump else 0.01  # the systematic error that a summary states
    assert found.flux == pytest.approx((1 + clump) * flux, rel=error)
    assert found.half_light_radius == pytest.approx(radius, rel=error)
    assert found.lensed_flux == pytest.approx((source.at(RAYS) - pedestal).sum(), rel=error)
    assert found.pedestal == pytest.approx(pedestal, abs=30 * error)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_prior_with_wings_adds_their_covariance(count):
    random = np.random.default_rng(count)
    spread, wings = random.uniform(0.1, 2, (10, 10)), random.normal(0, 3, (count, 100))
    plain, prior = SourcePrior(None, spread, 0.5), SourcePrior(None, spread, 0.5, wings if count else None)
    precision = np.linalg.inv(np.linalg.inv(plain.precision) + wings.T @ wings)
    root = prior.whitened(np.eye(100))
    for found in (prior.precision, root @ root.T, prior.whitened(root, transposed=True)):
        np.testing.assert_allclose(found, precision, atol=1e-7)
    assert prior.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])
