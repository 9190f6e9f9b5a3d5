"""Our kinematics beside lenstronomy's and jampy's. Our times include the decompositions."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
from lenstronomy.GalKin.galkin import Galkin as MonteCarloGalkin

from lenstronomy_gauss import Galkin, KinematicLikelihood
from tests.kinematics import direct

from .timing import duration, seconds, table

COSMO, INCLINATION = direct.COSMO, 70.0
SEEING = {"psf_type": "GAUSSIAN", "fwhm": 0.7}
SLIT = {"aperture_type": "slit", "length": 1.0, "width": 1.0}
ANNULI = {"aperture_type": "IFU_shells", "r_bins": [0, 0.17, 0.34, 0.5, 0.84, 1.26, 1.68, 2.2]}
SPAXEL, CHECKED = 0.2, np.s_[::5, ::5]
X, Y = np.meshgrid(*2 * [SPAXEL * np.arange(-10, 11)])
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


def spherical() -> None:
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
        "slit: Hernquist + NFW": contender(build(Galkin, analytic, "OM", SLIT).dispersion, hernquist),
        "slit: Sersic + NFW": contender(build(Galkin, COMPOSITE, "const", SLIT).dispersion, composite),
        "`KinematicLikelihood`, 7 annuli: Sersic + NFW": contender(joint, composite),
    }
    peer = contender(build(MonteCarloGalkin, analytic, "OM", SLIT).dispersion, hernquist)
    theirs, *times = seconds(peer, *ours.values(), rounds=7, budget=0.1)
    rows = [[work, duration(time), f"{theirs / time:.0f}"] for work, time in zip(ours, times, strict=True)]
    title = f"Spherical kinematics, beside lenstronomy's `Galkin` for Hernquist + NFW ({duration(theirs)})"
    table(title, ["work", "ours", "times faster"], rows)


def osipkov_merritt(s: float) -> Parameters:
    return *gaussians(s)[:2], {"r_ani": 3 * s}


def beta_of(orbits: dict[str, float], r: Any) -> Any:
    return orbits["beta"] + 0 * r if "beta" in orbits else r * r / (r * r + orbits["r_ani"] ** 2)


def ellipse(part: dict[str, Any]) -> tuple[float, float]:
    """The axis ratio and the position angle."""
    e = complex(part["e1"], part["e2"])
    return (1 - abs(e)) / (1 + abs(e)), np.angle(e) / 2


def jampy_map(mass: Any, light: Any, orbits: Any, prolate: bool) -> Any:
    """jampy 9's map of the same Gaussians, with its default grids. Its y axis is the symmetry axis."""
    import jampy

    parsecs = COSMO["d_d"] * 1e6 * np.radians(1 / 3600)

    def expansion(part: dict[str, Any], unit: float) -> Any:
        q = ellipse(part)[0] ** (-1 if prolate else 1)
        peaks = unit * part["amp"] / (2 * np.pi * (parsecs * part["sigma"]) ** 2)
        return peaks, part["sigma"] / np.sqrt(q), np.full(peaks.size, q)

    angle = ellipse(light[0])[1] + prolate * np.pi / 2
    sky = (X - light[0]["center_x"] + 1j * (Y - light[0]["center_y"])).ravel() * np.exp(-1j * angle)
    result = jampy.axi.proj(
        *(expansion(light[0], 1.0), expansion(mass[0], direct.SOLAR_MASSES), INCLINATION, 0.0, COSMO["d_d"]),
        *(sky.real, sky.imag),
        beta=orbits.get("beta") or (lambda r, theta: (beta_of(orbits, r / parsecs), 0 * r)),
        sigmapsf=SEEING["fwhm"] / direct.FWHM_PER_SIGMA,
        pixsize=SPAXEL,
        pixang=-np.degrees(angle),
        plot=False,
        quiet=True,
    )
    return result.model.reshape(X.shape)


def direct_map(mass: Any, light: Any, orbits: Any, prolate: bool) -> Any:
    """The spaxels in `CHECKED`, by the tests' direct integration."""
    matter, stars = ((direct.gaussian_density(p["amp"], p["sigma"]), ellipse(p)[0]) for p in (*mass, *light))
    lights = [(*stars, lambda r: beta_of(orbits, r))]
    image = direct.axisymmetric([matter], lights, INCLINATION, aligned="axi_sph", prolate=prolate)
    spaxels = zip(X[CHECKED].ravel(), Y[CHECKED].ravel(), strict=True)
    windows = [direct.rectangle(SPAXEL, SPAXEL, SEEING["fwhm"], at) for at in spaxels]
    center = light[0]["center_x"], light[0]["center_y"]
    return direct.observe(image, windows, center=center, angle=ellipse(light[0])[1])


def axisymmetric() -> None:
    """jampy takes Gaussians only, so for Sersic + NFW there is no peer."""
    has_peer = int(version("jampy").split(".")[0]) >= 9
    if not has_peer:
        print(f"\njampy {version('jampy')} is installed, so the comparison with jampy 9 is skipped.")
    cases = {
        "30 + 14 Gaussians, oblate": (GAUSSIANS, gaussians, "const", "oblate"),
        "30 + 14 Gaussians, prolate": (GAUSSIANS, gaussians, "const", "prolate"),
        "30 + 14 Gaussians, oblate, `OM`": (GAUSSIANS, osipkov_merritt, "OM", "oblate"),
        "Sersic + NFW, oblate": (COMPOSITE, composite, "const", "oblate"),
    }
    rows = []
    for name, (models, parameters, anisotropy, body) in cases.items():
        solvers = [
            build(Galkin, models, anisotropy, IFU, symmetry=s, shape=body) for s in ("axi_sph", "axi_cyl")
        ]
        ours, cylindrical = (
            contender(s.dispersion_map, parameters, inclination=INCLINATION) for s in solvers
        )
        compared = [ours]
        if has_peer and models is GAUSSIANS:
            compared.append(contender(jampy_map, parameters, prolate=body == "prolate"))
        closed, time, *theirs = seconds(cylindrical, *compared, rounds=9, budget=0.05)
        errors = []
        if models is GAUSSIANS:
            truth = direct_map(*parameters(1.0), body == "prolate")
            errors = [f"{np.abs(each(1.0)[CHECKED].ravel() / truth - 1).max():.0e}" for each in compared]
        peer = [duration(theirs[0]), f"{theirs[0] / time:.0f}"] if theirs else ["", ""]
        rows.append([name, duration(time), f"{time / closed:.1f}", *peer, *[*errors, "", ""][:2]])
    header = ["model", "ours", "over our `axi_cyl`", "jampy 9", "times faster", "our error", "jampy's error"]
    table("A 21 x 21 map with `axi_sph`; errors are the largest from direct integration", header, rows)


def main() -> None:
    spherical()
    axisymmetric()
