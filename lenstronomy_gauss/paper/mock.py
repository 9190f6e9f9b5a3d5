"""The simulated lens of the paper's section 5.

Results folders hold chains that were run on the images of `MOCKS`, so their values must not change.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from lenstronomy.Data.imaging_data import ImageData
from lenstronomy.Data.psf import PSF
from lenstronomy.ImSim.image_model import ImageModel
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.PointSource.point_source import PointSource

from lenstronomy_gauss.mixture import Array


def ellipticity(axis_ratio: float, angle: float) -> dict[str, float]:
    """lenstronomy's ``e1`` and ``e2`` for a major axis ``angle`` degrees from the x axis."""
    modulus, twice = (1 - axis_ratio) / (1 + axis_ratio), math.radians(2 * angle)
    return {"e1": modulus * math.cos(twice), "e2": modulus * math.sin(twice)}


# From the paper.
PIXEL = 0.08  # arcsec
EXPOSURE = 2197.0  # s
CENTER = {"center_x": 0.0, "center_y": 0.0}
STARS = {"w_c": 0.038, "w_t": 1.7, **ellipticity(0.6, 45), **CENTER}
HALO = {"Rs": 5.0, "alpha_Rs": 1.0, **ellipticity(0.9, 45), **CENTER}
SHEAR = {"gamma1": 0.051 * math.cos(math.radians(2 * 5.7)), "gamma2": 0.051 * math.sin(math.radians(2 * 5.7))}

# The paper leaves these open. The zero point and read noise are those of lenstronomy's WFC3 F160W.
PIXELS = 80  # along a side
PSF_FWHM = 0.18  # arcsec
ZERO_POINT = 25.96  # the AB magnitude of 1 electron/s
READ_NOISE = 4.0  # electrons
HOST = {"R_sersic": 0.25, "n_sersic": 1.5, **ellipticity(0.8, -30), "center_x": 0.08, "center_y": -0.03}
QUASAR_MAGNITUDE = 22.0  # unlensed

LENS_MODELS = ["CHAMELEON", "NFW_ELLIPSE_POTENTIAL", "SHEAR"]


class Brightness(NamedTuple):
    """The mock's magnitudes and stellar mass, which affect the fits but are not stated in the paper."""

    galaxy: float
    """The lens galaxy's magnitude within the image."""
    host: float
    """The host galaxy's unlensed magnitude."""
    sky: float
    """The sky's surface brightness, in mag/arcsec**2."""
    alpha_1: float
    """The stars' deflection at 1 arcsec, in arcsec."""

    @property
    def kwargs_lens(self) -> list[dict[str, float]]:
        """The true parameters of LENS_MODELS."""
        return [{"alpha_1": self.alpha_1, **STARS}, HALO, SHEAR]


MOCKS = {"faint": Brightness(20.3, 21.5, 26.0, 0.3), "bright": Brightness(18.5, 22.5, 22.3, 0.8)}


@dataclass(frozen=True, eq=False)
class Mock:
    """One noisy image of the lens.

    Attributes
    ----------
    image, noise
        Each pixel's value and standard deviation, in electrons/s.
    quasar_x, quasar_y
        The true positions of the quasar's four images, in arcsec.
    """

    image: Array
    noise: Array
    quasar_x: Array
    quasar_y: Array

    @property
    def band(self) -> list[dict[str, Any]]:
        """The data, PSF and numerics, as an entry of lenstronomy's ``multi_band_list``."""
        return _band(self.image, self.noise)


@lru_cache(maxsize=4)
def simulate(seed: int, brightness: Brightness) -> Mock:
    """Simulate an image of the mock lens, with the noise realisation set by ``seed``."""
    lens, kwargs_lens = LensModel(LENS_MODELS), brightness.kwargs_lens
    x, y = LensEquationSolver(lens).image_position_from_source(
        HOST["center_x"],
        HOST["center_y"],
        kwargs_lens,
        min_distance=0.05,
        search_window=5,
        magnification_limit=0.1,
    )
    quasar = {
        "ra_image": x,
        "dec_image": y,
        "point_amp": _flux(QUASAR_MAGNITUDE) * np.abs(lens.magnification(x, y, kwargs_lens)),
    }
    blank = np.zeros((PIXELS, PIXELS))
    data, psf, numerics = _band(blank, blank + 1)
    host = LightModel(["SERSIC_ELLIPSE"])
    model = ImageModel(
        ImageData(**data),
        PSF(**psf),
        lens,
        host,
        LightModel(["CHAMELEON"]),
        PointSource(["LENSED_POSITION"], lens),
        kwargs_numerics=numerics,
    )
    galaxy = model.lens_surface_brightness([{"amp": 1.0, **STARS}])
    host_amplitude = _flux(brightness.host) / host.total_flux([{"amp": 1.0, **HOST}])[0]
    clean = (
        galaxy * _flux(brightness.galaxy) / galaxy.sum()
        + model.source_surface_brightness([{"amp": host_amplitude, **HOST}], kwargs_lens)
        + model.point_source([quasar], kwargs_lens)
    )
    # The noise is drawn from the Gaussian that the fits assume, with the Poisson variance.
    noise = np.sqrt((clean + _flux(brightness.sky) * PIXEL**2) * EXPOSURE + READ_NOISE**2) / EXPOSURE
    # Unlike Generator's, RandomState's stream is the same in every numpy release.
    image = clean + noise * np.random.RandomState(seed).standard_normal(clean.shape)
    return Mock(image, noise, x, y)


def _flux(magnitude: float) -> float:
    return 10 ** (0.4 * (ZERO_POINT - magnitude))


def _band(image: Array, noise: Array) -> list[dict[str, Any]]:
    axis = PIXEL * (np.arange(PIXELS) - (PIXELS - 1) / 2)
    data = {
        "image_data": image,
        "noise_map": noise,
        "ra_at_xy_0": axis[0],
        "dec_at_xy_0": axis[0],
        "transform_pix2angle": PIXEL * np.eye(2),
    }
    # The Gaussian PSF is pixelated, since lenstronomy's adaptive supersampling needs a PIXEL kernel.
    line = 0.5 ** (2 * PIXEL * np.arange(-5, 6) / PSF_FWHM) ** 2
    psf = {"psf_type": "PIXEL", "kernel_point_source": np.outer(line, line)}
    # The galaxy's core is half a pixel wide.
    numerics = {
        "compute_mode": "adaptive",
        "supersampling_factor": 5,
        "supersampled_indexes": np.hypot(axis, axis[:, None]) < 3 * PIXEL,
    }
    return [data, psf, numerics]
