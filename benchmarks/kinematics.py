"""Our kinematics beside lenstronomy's. Every parameter changes, so our times include the decompositions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from lenstronomy.GalKin.galkin import Galkin as MonteCarloGalkin
from lenstronomy.JAMPy.jam_wrapper import JAMWrapper

from lenstronomy_gauss import Galkin, KinematicLikelihood

from .timing import duration, seconds, table

COSMO = {"d_d": 1259.0, "d_s": 1727.0, "d_ds": 1097.0}
SEEING = {"psf_type": "GAUSSIAN", "fwhm": 0.7}
SLIT = {"aperture_type": "slit", "length": 1.0, "width": 1.0}
ANNULI = {"aperture_type": "IFU_shells", "r_bins": [0, 0.17, 0.34, 0.5, 0.84, 1.26, 1.68, 2.2]}
X, Y = np.meshgrid(*2 * [0.2 * np.arange(-10, 11)])
IFU = {"aperture_type": "IFU_grid", "x_grid": X, "y_grid": Y}
COMPOSITE = ["SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC"], ["SERSIC_ELLIPSE"]
GAUSSIANS = ["MULTI_GAUSSIAN_ELLIPSE_KAPPA"], ["MULTI_GAUSSIAN_ELLIPSE"]

Parameters = tuple[list[dict[str, Any]], list[dict[str, Any]], dict[str, Any]]


def shape(s: float, e: float) -> dict[str, float]:
    return {"e1": e * s, "e2": 0.4 * e * s, "center_x": 0.02 * s, "center_y": -0.01 * s}


def hernquist(s: float) -> Parameters:
    """A model that lenstronomy's ``Galkin`` can solve too. ``s``, near 1, multiplies every parameter."""
    mass = [{"sigma0": 1.5 * s, "Rs": 0.55 * s}, {"Rs": 5 * s, "alpha_Rs": s}]
    return mass, [{"amp": s, "Rs": 0.6 * s}], {"r_ani": 1.5 * s}


def composite(s: float) -> Parameters:
    stars = {"k_eff": 0.3 * s, "R_sersic": s, "n_sersic": 4 * s, **shape(s, 0.15)}
    halo = {"Rs": 5 * s, "alpha_Rs": s, **shape(s, 0.05)}
    light = {"amp": s, "R_sersic": 1.1 * s, "n_sersic": 3.5 * s, **shape(s, 0.15)}
    return [stars, halo], [light], {"beta": 0.2 * s}


def gaussians(s: float) -> Parameters:
    """30 Gaussians of a nearly isothermal mass, and 14 of a cuspy light."""
    mass, light = s * np.geomspace(0.01, 50, 30), s * np.geomspace(0.02, 8, 14)
    return (
        [{"amp": 0.9 * mass, "sigma": mass, **shape(s, 0.1)}],
        [{"amp": light / (1 + light**2), "sigma": light, **shape(s, 0.15)}],
        {"beta": 0.2 * s},
    )


def build(cls: type, models: Any, anisotropy: str, aperture: Any, **symmetry: str) -> Any:
    model = {"mass_profile_list": models[0], "light_profile_list": models[1], "anisotropy_model": anisotropy}
    return cls({**model, **symmetry}, aperture, SEEING, COSMO)


def contender(solve: Callable[..., Any], parameters: Callable[[float], Parameters], **options: Any) -> Any:
    return lambda jitter: solve(*parameters(jitter), **options)


def spherical() -> tuple[str, Any, dict[str, Any]]:
    """The peer's name, the peer, and ours by name."""
    analytic = ["HERNQUIST", "NFW"], ["HERNQUIST"]
    likelihood = KinematicLikelihood(
        *(0.5, 2.0, {"lens_model_list": COMPOSITE[0], "lens_light_model_list": COMPOSITE[1]}, ANNULI, SEEING),
        np.full(7, 260.0),
        covariance=25 * np.eye(7) + 10,
        anisotropy_model="const",
        kwargs_anisotropy={"beta": "b_ani"},
    )

    def joint(mass: Any, light: Any, anisotropy: Any) -> float:
        return likelihood(mass, None, light, None, {"b_ani": anisotropy["beta"]})

    ours = {
        "spherical slit: Hernquist + NFW": contender(
            build(Galkin, analytic, "OM", SLIT).dispersion, hernquist
        ),
        "spherical slit: Sersic + NFW": contender(
            build(Galkin, COMPOSITE, "const", SLIT).dispersion, composite
        ),
        "`KinematicLikelihood`, 7 annuli: Sersic + NFW": contender(joint, composite),
    }
    peer = contender(build(MonteCarloGalkin, analytic, "OM", SLIT).dispersion, hernquist)
    return "`Galkin`: Hernquist + NFW", peer, ours


def axisymmetric() -> tuple[str, Any, dict[str, Any]]:
    def map_of(cls: type, method: str, models: Any, parameters: Any) -> Any:
        solver = build(cls, models, "const", IFU, symmetry="axi_cyl")
        return contender(getattr(solver, method), parameters, inclination=70)

    ours = {
        "axisymmetric 21 x 21 map: 30 + 14 Gaussians": map_of(Galkin, "dispersion_map", GAUSSIANS, gaussians),
        "axisymmetric 21 x 21 map: Sersic + NFW": map_of(Galkin, "dispersion_map", COMPOSITE, composite),
    }
    return "`JAMWrapper`: 30 + 14 Gaussians", map_of(JAMWrapper, "dispersion", GAUSSIANS, gaussians), ours


def main() -> None:
    rows = []
    for name, peer, ours in (spherical(), axisymmetric()):
        theirs, *times = seconds(peer, *ours.values(), rounds=7, budget=0.1)
        for work, time in zip(ours, times, strict=True):
            rows.append([work, name, duration(time), duration(theirs), f"{theirs / time:.0f}"])
    table("Kinematics", ["work", "peer", "ours", "theirs", "times faster"], rows)
