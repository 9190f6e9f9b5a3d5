"""Time our kinematics beside lenstronomy's: ``python -m benchmarks.kinematics``.

Every parameter changes on every call, so our times include the decompositions. A time is the median over
calls, after one call that compiles and sets up.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from lenstronomy.GalKin.galkin import Galkin as MonteCarloGalkin
from lenstronomy.JAMPy.jam_wrapper import JAMWrapper

import lenstronomy_gauss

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


def seconds(
    solve: Callable[..., Any], parameters: Callable[[float], Parameters], calls: int, **options: Any
) -> float:
    times = []
    for s in np.random.default_rng().uniform(0.97, 1.03, calls + 1).tolist():
        arguments, start = parameters(s), time.perf_counter()
        solve(*arguments, **options)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def main() -> None:
    """Print a Markdown table."""
    ours, analytic, axi = (
        lenstronomy_gauss.Galkin,
        (["HERNQUIST", "NFW"], ["HERNQUIST"]),
        {"symmetry": "axi_cyl"},
    )
    likelihood = lenstronomy_gauss.KinematicLikelihood(
        *(0.5, 2.0, {"lens_model_list": COMPOSITE[0], "lens_light_model_list": COMPOSITE[1]}, ANNULI, SEEING),
        np.full(7, 260.0),
        covariance=25 * np.eye(7) + 10,
        anisotropy_model="const",
        kwargs_anisotropy={"beta": "b_ani"},
    )

    def joint(mass: Any, light: Any, anisotropy: Any) -> float:
        return likelihood(
            kwargs_lens=mass, kwargs_lens_light=light, kwargs_special={"b_ani": anisotropy["beta"]}
        )

    monte_carlo = (
        "`Galkin`, first row's model",
        seconds(build(MonteCarloGalkin, analytic, "OM", SLIT).dispersion, hernquist, 9),
    )
    jam = (
        "`JAMWrapper`, 30 + 14 Gaussians",
        seconds(build(JAMWrapper, GAUSSIANS, "const", IFU, **axi).dispersion, gaussians, 5, inclination=70),
    )
    rows = [
        (
            "spherical slit: Hernquist + NFW, Osipkov-Merritt",
            monte_carlo,
            seconds(build(ours, analytic, "OM", SLIT).dispersion, hernquist, 1000),
        ),
        (
            "spherical slit: Sersic + NFW",
            monte_carlo,
            seconds(build(ours, COMPOSITE, "const", SLIT).dispersion, composite, 1000),
        ),
        ("`KinematicLikelihood`, 7 annuli: Sersic + NFW", monte_carlo, seconds(joint, composite, 1000)),
        (
            "axisymmetric 21 x 21 map: 30 + 14 Gaussians",
            jam,
            seconds(
                build(ours, GAUSSIANS, "const", IFU, **axi).dispersion_map, gaussians, 100, inclination=70
            ),
        ),
        (
            "axisymmetric 21 x 21 map: Sersic + NFW",
            jam,
            seconds(
                build(ours, COMPOSITE, "const", IFU, **axi).dispersion_map, composite, 100, inclination=70
            ),
        ),
    ]
    print("| work | ours (ms) | lenstronomy's peer | peer (ms) | times faster |\n|---|---|---|---|---|")
    for work, (peer, theirs), own in rows:
        print(f"| {work} | {1e3 * own:.3g} | {peer} | {1e3 * theirs:.0f} | {theirs / own:.0f} |")


if __name__ == "__main__":
    main()
