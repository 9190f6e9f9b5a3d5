"""A galaxy as the Jeans solvers see it: named mixtures that share one centre and one axis."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..mixture import Array, GaussianMixture, ImpossibleModel

MAX_OFFSET = 0.1  # arcsec
MAX_MISALIGNMENT = 10.0  # degrees
ROUND_ENOUGH = 0.95  # a component with a larger axis ratio has no axis to speak of


class Component(NamedTuple):
    """A mixture, with the name that errors and warnings call it by."""

    name: str
    mixture: GaussianMixture


class PointMass(NamedTuple):
    """A point of ``mass`` arcsec**2 (pi times its Einstein radius squared) at a position in arcsec."""

    name: str
    mass: float
    center_x: float
    center_y: float


@dataclass(frozen=True)
class Galaxy:
    """The mass that moves the stars, and the light that traces them.

    The solvers move every component to `center` and turn it to `position_angle`. Neither depends on the
    order of the components.
    """

    mass: list[Component]
    light: list[Component]
    points: list[PointMass]

    @property
    def point_mass(self) -> float:
        return sum(point.mass for point in self.points)

    @property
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

    @property
    def position_angle(self) -> float:
        """The angle of the light's flux-weighted ellipticity, in radians; the mass's if the light is round.

        A halo's mass has no bound, so mass is weighted by what lies within about an arcsecond.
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
        places = [(name, m.center_x, m.center_y) for name, m in self.mass + self.light]
        places += [(point.name, point.center_x, point.center_y) for point in self.points]
        return [name for name, cx, cy in places if math.hypot(cx - x, cy - y) > MAX_OFFSET]

    def misaligned(self) -> list[str]:
        """The names of the flattened components turned more than `MAX_MISALIGNMENT` from the axis."""
        angle, limit = self.position_angle, math.sin(math.radians(MAX_MISALIGNMENT))
        return [
            name
            for name, m in self.mass + self.light
            if np.any((np.abs(np.sin(m.position_angle - angle)) > limit) & (m.axis_ratio < ROUND_ENOUGH))
        ]

    def check_inclination(self, inclination: float) -> None:
        """Refuse an inclination, in radians, at which no oblate body looks as flat as a component does."""
        q, name = min((float(np.min(m.axis_ratio)), name) for name, m in self.mass + self.light)
        if q < 1 and q <= abs(math.cos(inclination)):
            raise ImpossibleModel(
                f"{name} has axis ratio {q:.4g}, which needs an inclination above "
                f"{math.degrees(math.acos(q)):.2f} degrees, got {math.degrees(inclination):.6g}"
            )


class Spheroids(NamedTuple):
    """Oblate Gaussians: their integrals, equatorial widths in arcsec and intrinsic axis ratios."""

    masses: Array
    widths: Array
    flattening: Array


def deproject(components: list[Component], inclination: float) -> Spheroids:
    """The oblate Gaussians that project to ``components`` at an inclination in radians."""
    columns = [np.empty((3, 0))]
    for _, mixture in components:
        q = mixture.axis_ratio
        squared = 1 - (1 - q * q) / max(math.sin(inclination) ** 2, 1e-300)
        flattening = np.broadcast_to(np.sqrt(np.maximum(squared, 1e-12)), len(mixture))
        columns.append(np.array([mixture.masses, mixture.widths / np.sqrt(q), flattening]))
    return Spheroids(*np.concatenate(columns, axis=1))


def names(components: list[Component]) -> str:
    return ", ".join(name for name, _ in components)
