"""The axisymmetric models that the paper does not solve, handed to lenstronomy's ``JAMWrapper``."""

import math

import lenstronomy
import numpy as np
from lenstronomy.JAMPy.jam_wrapper import JAMWrapper

from ...kinematics import image
from ...kinematics.anisotropy import Anisotropy
from ...kinematics.axisymmetric import add_light
from ...kinematics.galaxy import Component, Galaxy, deproject
from ...kinematics.observation import Observation
from ...kinematics.reduction import reduced
from ...mixture import Array, GaussianMixture, ImpossibleModel
from .components import Kwargs
from .distances import Distances

# Second moments are angles here, so any distances will do as long as they are divided out again.
_COSMO = {"d_d": 1000.0, "d_s": 2000.0, "d_ds": 1000.0}
_UNITS = Distances.of(**_COSMO)
# That JAMWrapper hands circularised widths to jampy as if they were major axes.
_TAKES_MAJOR_AXES = lenstronomy.__version__ == "1.14.1"
_UNRESOLVED = 1 / 100  # of the seeing
_GRID = {"nrad": 70, "nang": 8}  # jampy's default of 20 radii errs by percents around a cusp
_THINNEST = 0.0501  # jampy refuses intrinsic axis ratios below 0.05
_FACE_ON = 1e-4  # radians: jampy divides by the sine, and loses its digits well below this


def jam_moments(
    galaxy: Galaxy,
    anisotropy: Anisotropy | Array,
    inclination: float,
    observation: Observation,
    symmetry: str,
    kwargs_jampy: Kwargs,
) -> Array:
    """Flux, and flux times second moment in arcsec, in each segment. ``inclination`` is in radians.

    jampy gives the second moment without seeing. The seeing and the aperture are then applied as for the
    other symmetries, so that all three see the same sky.
    """
    galaxy.check_inclination(inclination)
    inclination = max(inclination, _FACE_ON)
    _check_thickness(galaxy, inclination)
    sampling, seeing = observation.sampling(*galaxy.center), observation.seeing
    core = _UNRESOLVED * observation.resolution
    target = image.observed_axis(galaxy, seeing, sampling.reach)
    source = image.source_axis(target, seeing, core)

    outermost = 30 * max(sampling.reach, 1.0)  # even the smallest aperture looks through the whole galaxy

    def few(components: list[Component]) -> list[Component]:
        return [Component(part.name, reduced(part, core, outermost)) for part in components]

    mass, light = few(galaxy.mass), few(galaxy.light)
    if isinstance(anisotropy, Anisotropy):
        model, kwargs_anisotropy, largest = _curve(anisotropy)
    else:
        betas = _per_reduced_gaussian(anisotropy, galaxy.light, light)
        model, kwargs_anisotropy, largest = "const", {"beta": betas}, betas.max()
    if largest >= 1:
        raise ImpossibleModel(f"anisotropy: beta must be below 1 in an axisymmetric model, got {largest}")

    kwargs_model = {
        "mass_profile_list": ["MULTI_GAUSSIAN_ELLIPSE_KAPPA"],
        "light_profile_list": ["MULTI_GAUSSIAN_ELLIPSE"],
        "anisotropy_model": model,
        "symmetry": symmetry,
    }
    unused = {"aperture_type": "slit", "length": 1, "width": 1}, {"psf_type": "GAUSSIAN", "fwhm": 1}
    x, y = np.meshgrid(source.nodes, source.nodes, indexing="ij")
    # jampy spreads its grid over the radii asked for, so ask only where the velocities matter.
    radius = np.hypot(x, y)
    stretch = np.clip(radius, 2 * core, 1.2 * sampling.reach + 4 * observation.resolution) / radius
    wrapper = JAMWrapper(kwargs_model, *unused, _COSMO)

    def squared_velocity(components: list[Component], sign: float, point_mass: float) -> Array:
        velocity, _ = wrapper.dispersion_points(
            *(stretch * x, stretch * y, _multi_gaussian(components, sign), _multi_gaussian(light)),
            kwargs_anisotropy,
            inclination=math.degrees(inclination),
            black_hole_mass=point_mass * _UNITS.solar_masses,
            kwargs_jampy={**_GRID, **kwargs_jampy},
        )
        return np.asarray(velocity**2 / _UNITS.squared_velocity)

    brightness = np.zeros_like(x)
    add_light(*deproject(light, inclination), math.sin(inclination) ** 2, 0.0, source.nodes, brightness)
    squared = squared_velocity(mass, 1.0, galaxy.point_mass)
    if (clipped := (squared == 0) & (brightness != 0)).any():
        # jampy returns zero for a negative second moment. That is linear in the mass, so the opposite mass
        # gives its size. jampy also ignores a negative black hole, for which a Gaussian stands in: the
        # widest that acts as a point where it is needed, since jampy errs for very narrow ones.
        width = np.array([max(core, (stretch * radius)[clipped].min() / 5)])
        point = Component("", GaussianMixture(galaxy.point_mass / (2 * math.pi * width**2), width))
        opposite = squared_velocity([*mass, point] if galaxy.point_mass else mass, -1.0, 0.0)
        squared = np.where(clipped, -opposite, squared)
    moment = np.where(brightness == 0, 0.0, brightness * squared)
    return image.integrate(
        image.blurred(np.array([brightness, moment]), source, target, seeing), target, galaxy, sampling
    )


def _check_thickness(galaxy: Galaxy, inclination: float) -> None:
    """Refuse a component that is intrinsically too thin for jampy at an inclination in radians."""
    q, name = min((float(np.min(m.axis_ratio)), name) for name, m in galaxy.mass + galaxy.light)
    least_sine = math.sqrt((1 - q * q) / (1 - _THINNEST**2))
    if math.sin(inclination) < least_sine:
        needed = f"above {math.degrees(math.asin(least_sine)):.2f} degrees" if least_sine < 1 else "at none"
        raise ImpossibleModel(
            f"{name} has axis ratio {q:.4g}, which is too thin for jampy at an inclination of "
            f"{math.degrees(inclination):.6g} degrees: its intrinsic axis ratio reaches 0.05 {needed}"
        )


def _curve(anisotropy: Anisotropy) -> tuple[str, Kwargs, float]:
    """lenstronomy's name and parameters for a curve, and its beta at the centre."""
    inner, outer, radius, sharpness = anisotropy
    if inner == outer:
        return "const", {"beta": inner}, inner
    return "logistic", {"beta_0": inner, "beta_inf": outer, "r_ani": radius, "alpha": sharpness}, inner


def _per_reduced_gaussian(betas: Array, light: list[Component], few: list[Component]) -> Array:
    pieces = np.split(betas, np.cumsum([len(mixture) for _, mixture in light])[:-1])
    for i, ((name, before), (_, after)) in enumerate(zip(light, few, strict=True)):
        if after is not before:
            if np.ptp(pieces[i]):
                raise ValueError(f"{name} is decomposed, so jampy can take only one beta for it")
            pieces[i] = np.full(len(after), pieces[i][0])
    return np.concatenate(pieces)


def _multi_gaussian(components: list[Component], sign: float = 1.0) -> list[Kwargs]:
    """All Gaussians as one lenstronomy profile along the x axis, each with its own ellipticity."""
    columns = [np.broadcast_arrays(m.masses, m.widths, np.hypot(m.e1, m.e2)) for _, m in components]
    amp, sigma, e1 = np.concatenate(columns, axis=1) if columns else np.array([[0.0], [1.0], [0.0]])
    if _TAKES_MAJOR_AXES:
        q = (1 - e1) / (1 + e1)
        amp, sigma = amp / q, sigma / np.sqrt(q)
    return [{"amp": sign * amp, "sigma": sigma, "e1": e1, "e2": np.zeros_like(e1)}]
