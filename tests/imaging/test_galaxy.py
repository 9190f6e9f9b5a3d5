"""What the search takes off an image before it looks for arcs."""

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from scipy import ndimage, signal

from lenstronomy_gauss.finding.power_law import PowerLaw, equivalent
from lenstronomy_gauss.imaging.frame import Frame
from lenstronomy_gauss.imaging.galaxy import center_of, fit_galaxy
from lenstronomy_gauss.imaging.points import cosmic_rays, point_sources

MATRIX = np.array([[-0.04, 0.03], [0.03, 0.04]])


def moffat(core):
    kernel = (1 + (np.hypot(*np.indices((25, 25)) - 12) / core) ** 2) ** -2.5
    return kernel / kernel.sum()


def frame(sky, psf):
    image = signal.fftconvolve(sky, psf, "same") + np.random.default_rng(0).normal(size=sky.shape)
    return Frame(
        image, np.ones(sky.shape), np.ones(sky.shape, bool), psf, MATRIX, complex(*-MATRIX @ [50, 44])
    )


POINTS = frame(np.zeros((90, 100)), moffat(2)).points


def sersic(x, y, e1=0.0, e2=0.0, radius=0.8, amp=15):
    kwargs = {
        "amp": amp,
        "R_sersic": radius,
        "n_sersic": 2.5,
        "e1": e1,
        "e2": e2,
        "center_x": x,
        "center_y": y,
    }
    return LightModel(["SERSIC_ELLIPSE"]).surface_brightness(POINTS.real, POINTS.imag, [kwargs])


@pytest.mark.parametrize(
    "shape", [(0.31, -0.22, 0.25, -0.1), (-0.4, 0.13, 0.0, 0.02), (0.02, 0.01, -0.1, 0.4)]
)
def test_the_galaxy_is_found_beneath_an_arc_and_beside_a_brighter_neighbour(shape):
    offsets = POINTS - complex(*shape[:2])
    arc = 25 * np.exp(-(((np.abs(offsets) - 1.1) / 0.1) ** 2) - np.angle(offsets) ** 2)
    whole = frame(sersic(*shape) + arc + sersic(-1.2, -1.5, radius=0.1, amp=200) + 7, moffat(2))
    found = fit_galaxy(whole, center_of(whole))
    light = found.lights.main
    assert (light.center_x, light.center_y, light.e1, light.e2) == pytest.approx(shape, abs=0.025)
    assert found.residual[arc > 10].sum() == pytest.approx(whole.blur(arc)[arc > 10].sum(), rel=0.15)


@pytest.mark.parametrize("core", [1.3, 2.0, 3.7])
def test_cosmic_rays_are_masked_and_stars_are_not(core):
    stars = np.zeros(POINTS.shape)
    stars[20, 30], stars[60, 71] = 3000, 30_000
    whole, hits = frame(stars, moffat(core)), np.zeros(POINTS.shape)
    assert not cosmic_rays(whole, whole.image).any()
    assert point_sources(whole) == pytest.approx([POINTS[20, 30], POINTS[60, 71]])
    hits[70, 20], hits[10:12, 80:82], hits[40, 45:51] = 80, 300, 400
    masked = cosmic_rays(whole, whole.image + hits)
    assert masked[hits > 0].all() and not masked[~ndimage.maximum_filter(hits > 0, 7)].any()
    assert not point_sources(frame(sersic(0.1, 0.2), moffat(core))).size


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_binning_keeps_flux_positions_and_the_psf(factor):
    whole = frame(1e6 * np.exp(-(np.abs(POINTS - 0.3 + 0.2j) ** 2) / 0.3), moffat(3))
    binned = whole.binned(factor)
    assert np.average(binned.points, weights=binned.image) == pytest.approx(0.3 - 0.2j, abs=1e-3)
    model = factor**2 * binned.blur(1e6 * np.exp(-(np.abs(binned.points - 0.3 + 0.2j) ** 2) / 0.3))
    assert binned.image == pytest.approx(model, abs=0.01 * model.max())
    assert binned.noise == pytest.approx(factor)


@pytest.mark.parametrize("gamma", [1.6, 2.0, 2.37])
def test_the_searchs_lens_is_lenstronomys_and_is_found_again_behind_a_sheet(gamma):
    lens, points = (
        PowerLaw(1.2, gamma, 0.15, -0.2, 0.05, -0.02, 0.03, 0.04),
        POINTS[np.abs(np.abs(POINTS) - 1.2) < 0.4][::9],
    )
    shear = {"gamma1": 0.03, "gamma2": 0.04, "ra_0": 0.05, "dec_0": -0.02}
    kwargs = [dict(zip(lens._fields[:6], lens, strict=False)), shear]
    x, y = LensModel(["EPL", "SHEAR"]).ray_shooting(points.real, points.imag, kwargs)
    assert lens.rays(points) == pytest.approx(x + 1j * y, abs=1e-6)
    assert np.hstack(equivalent(points, 0.8 * (x + 1j * y) + 0.3, 0j)) == pytest.approx(
        [*lens, 0.8], abs=2e-3
    )
