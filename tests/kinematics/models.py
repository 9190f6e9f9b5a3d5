"""Small models that the tests share."""

import numpy as np

from lenstronomy_gauss.plugin.kinematics.galkin import Galkin

from .direct import COSMO, rectangle

SERSIC, NFW = "SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC"
SLIT = {"aperture_type": "slit", "length": 1.0, "width": 1.0}
EDGES = [0.0, 0.2, 0.5, 1.0, 2.0]
SHELLS = {"aperture_type": "IFU_shells", "r_bins": EDGES}
FWHM = 0.7
SEEING = {"psf_type": "GAUSSIAN", "fwhm": FWHM}
WIDTHS = np.array([0.05, 0.2, 0.7, 2.5])
MASSES, FLUXES = 2 * WIDTHS, WIDTHS**0.7


def galkin(
    mass, light, anisotropy="isotropic", symmetry="spherical", aperture=SLIT, seeing=SEEING, **options
):
    model = {"mass_profile_list": mass, "light_profile_list": light, "anisotropy_model": anisotropy}
    return Galkin({**model, "symmetry": symmetry, **options}, aperture, seeing, COSMO)


def ellipse(q=1.0, angle=0.0, center=(0.0, 0.0)):
    e = (1 - q) / (1 + q)
    return {
        "e1": e * np.cos(2 * angle),
        "e2": e * np.sin(2 * angle),
        "center_x": center[0],
        "center_y": center[1],
    }


def stars(n=4.0, **shape):
    return {"k_eff": 0.3, "R_sersic": 1.0, "n_sersic": n, **ellipse(**shape)}


def halo(**shape):
    return {"Rs": 5.0, "alpha_Rs": 1.0, **ellipse(**shape)}


def tracer(n=4.0, **shape):
    return {"amp": 1.0, "R_sersic": 1.0, "n_sersic": n, **ellipse(**shape)}


def gaussians(amplitudes, **shape):
    return {"amp": amplitudes, "sigma": WIDTHS, **ellipse(**shape)}


def composite(*args, **kwargs):
    return galkin([SERSIC, NFW], ["SERSIC_ELLIPSE"], *args, **kwargs)


def multi_gaussian(*args, **kwargs):
    return galkin(["MULTI_GAUSSIAN_ELLIPSE_KAPPA"], ["MULTI_GAUSSIAN_ELLIPSE"], *args, **kwargs)


def ifu(size=7, spaxel=0.4):
    x, y = np.meshgrid(*2 * [spaxel * (np.arange(size) - (size - 1) / 2)])
    return {"aperture_type": "IFU_grid", "x_grid": x, "y_grid": y}


def apparent(intrinsic, inclination):
    """The axis ratio on the sky of an oblate or a prolate body, at an inclination in degrees."""
    ratio = np.hypot(np.cos(np.radians(inclination)), intrinsic * np.sin(np.radians(inclination)))
    return np.minimum(ratio, 1 / ratio)


GRID = ifu()
SPAXELS = ([3, 3, 4, 6, 0, 3], [3, 4, 2, 6, 6, 0])
WINDOWS = [
    rectangle(0.4, 0.4, FWHM, at) for at in zip(GRID["x_grid"][SPAXELS], GRID["y_grid"][SPAXELS], strict=True)
]
PLACE = {"angle": 0.4, "center": (0.13, -0.06)}
ANISOTROPIES = [
    ("isotropic", {}),
    ("radial", {}),
    ("const", {"beta": 0.5}),
    ("const", {"beta": -4.0}),
    ("OM", {"r_ani": 0.8}),
    ("GOM", {"r_ani": 1.5, "beta_inf": 0.6}),
    ("Colin", {"r_ani": 0.5}),
    ("logistic", {"r_ani": 0.7, "beta_0": -0.5, "beta_inf": 0.7, "alpha": 6.0}),
]
