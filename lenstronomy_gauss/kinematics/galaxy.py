"""The input of the Jeans solvers: named mixtures that share one centre and one axis."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..mixture import Array, GaussianMixture, ImpossibleModel

MAX_OFFSET = 0.1  # arcsec
MAX_MISALIGNMENT = 10.0  # degrees
NEARLY_ROUND = 0.95  # a component with a larger axis ratio has no well-defined position angle
MAX_PROLATE = 300.0  # the largest intrinsic axis ratio of a prolate component
# Tables of the light are cached for this many pairs of tracer and observation, by the mixtures' identity.
CACHED_TRACERS = 16


class Component(NamedTuple):
    """A mixture, with the name that errors and warnings use for it."""

    name: str
    mixture: GaussianMixture


class PointMass(NamedTuple):
    """A point mass of ``mass`` arcsec**2 (pi times its Einstein radius squared) at a position in arcsec."""

    name: str
    mass: float
    center_x: float
    center_y: float


@dataclass(frozen=True)
class Galaxy:
    """The mass that sets the gravitational potential, and the light that traces the stars.

    The solvers move every component to `center` and rotate it to `position_angle`. Neither depends on the
    order of the components.
    """

    mass: list[Component]
    light: list[Component]
    points: list[PointMass]

    @property
    def point_mass(self) -> float:
        return sum(point.mass for point in self.points)

    @property
    def tracer(self) -> tuple[GaussianMixture, ...]:
        """The light's mixtures. They are immutable, so they can be the key to tables made from them."""
        return tuple(mixture for _, mixture in self.light)

    @functools.cached_property
    def center(self) -> tuple[float, float]:
        """The flux-weighted centre of the light, in arcsec."""
        centers = [(mixture.center_x, mixture.center_y) for _, mixture in self.light]
        if len(set(centers)) == 1:
            return centers[0]
        fluxes = [abs(mixture.masses.sum()) for _, mixture in self.light]
        if not any(fluxes):
            raise ImpossibleModel(f"there is no light in {names(self.light)}")
        x, y = np.average(centers, axis=0, weights=fluxes)
        return float(x), float(y)

    @functools.cached_property
    def position_angle(self) -> float:
        """The angle of the light's flux-weighted ellipticity, in radians; the mass's if the light is round.

        A halo's total mass diverges, so mass is weighted by what lies within about an arcsecond.
        """
        for components, radius in ((self.light, math.inf), (self.mass, 1.0)):
            e = 0j
            for _, mixture in components:
                weights = mixture.masses / (1 + (mixture.widths / radius) ** 2)
                e += np.sum(weights * (mixture.e1 + 1j * mixture.e2))
            if e:
                return math.atan2(e.imag, e.real) / 2
        return 0.0

    def off_center(self) -> list[str]:
        """The names of the components further than `MAX_OFFSET` from the centre."""
        x, y = self.center
        centers = [(name, m.center_x, m.center_y) for name, m in self.mass + self.light]
        centers += [(point.name, point.center_x, point.center_y) for point in self.points]
        return [name for name, cx, cy in centers if math.hypot(cx - x, cy - y) > MAX_OFFSET]

    def misaligned(self) -> list[str]:
        """The names of the flattened components rotated more than `MAX_MISALIGNMENT` from the axis."""
        angle, limit = self.position_angle, math.sin(math.radians(MAX_MISALIGNMENT))
        return [
            name
            for name, m in self.mass + self.light
            if np.any((np.abs(np.sin(m.position_angle - angle)) > limit) & (m.axis_ratio < NEARLY_ROUND))
        ]

    def check_inclination(self, inclination: float, prolate: bool) -> None:
        """Raise an error if some component cannot be deprojected at this inclination, in radians."""
        q, name = min((float(np.min(m.axis_ratio, initial=1.0)), name) for name, m in self.mass + self.light)
        if q == 1:
            return
        degrees = math.degrees(inclination)
        if prolate:
            sine = math.sqrt((1 / q**2 - 1) / (MAX_PROLATE**2 - 1))
            if math.sin(inclination) < sine:
                needed = f"above {math.degrees(math.asin(sine)):.2g}" if sine < 1 else "beyond 90"
                raise ImpossibleModel(
                    f"{name} has axis ratio {q:.4g}, for which a prolate body at most {MAX_PROLATE:g} times "
                    f"as long as wide needs an inclination {needed} degrees, got {degrees:.6g}"
                )
        elif q <= abs(math.cos(inclination)):
            raise ImpossibleModel(
                f"{name} has axis ratio {q:.4g}, which needs an inclination above "
                f"{math.degrees(math.acos(q)):.2f} degrees, got {degrees:.6g}"
            )


class Spheroids(NamedTuple):
    """3-D Gaussians: masses, equatorial widths in arcsec and intrinsic axis ratios (above 1 if prolate)."""

    masses: Array
    widths: Array
    flattening: Array


def deproject(mixtures: Iterable[GaussianMixture], inclination: float, prolate: bool) -> Spheroids:
    """The spheroids that project to ``mixtures`` when their axis has this inclination, in radians.

    That axis lies along the minor axis of the image if they are oblate, and along the major if prolate.
    """
    columns = [np.empty((3, 0))]
    for mixture in mixtures:
        q = 1 / mixture.axis_ratio if prolate else mixture.axis_ratio
        squared = 1 - (1 - q * q) / max(math.sin(inclination) ** 2, 1e-300)
        column = np.empty((3, len(mixture)))
        column[0], column[1] = mixture.masses, mixture.widths / np.sqrt(q)
        column[2] = np.sqrt(np.maximum(squared, 1e-12))
        columns.append(column)
    return Spheroids(*np.concatenate(columns, axis=1))


def names(components: list[Component]) -> str:
    return ", ".join(name for name, _ in components)
