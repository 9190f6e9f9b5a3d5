"""lenstronomy's ellipticity conventions, each converted to this package's: ``R**2 = q x**2 + y**2 / q``."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...mixture import MAX_ELLIPTICITY, Array, GaussianMixture, ImpossibleModel, LatticeMixture
from ...profiles.parameters import NOT_NEGATIVE, POSITIVE
from .formula import PER_GAUSSIAN, Formula, formula


class Ellipse(NamedTuple):
    """An ellipse, centred in arcsec, on which a circular profile ``f`` becomes ``gain * f(R / stretch)``."""

    e1: float
    e2: float
    center_x: float
    center_y: float
    stretch: float = 1.0
    gain: float = 1.0

    @property
    def axis_ratio(self) -> float:
        return _axis_ratio(self.e1, self.e2)

    def with_axis_ratio(self, q: float) -> "Ellipse":
        """An ellipse with the same position angle and centre, and the axis ratio ``q``."""
        e, angle = (1 - q) / (1 + q), math.atan2(self.e2, self.e1)
        return self._replace(e1=e * math.cos(angle), e2=e * math.sin(angle))

    def lattice(
        self, amplitudes: Array, indices: NDArray[np.int64], per_octave: int, scale: float
    ) -> LatticeMixture:
        """The mixture of circular Gaussians with lattice widths, given this ellipse's shape and centre."""
        gained = amplitudes if self.gain == 1 else self.gain * amplitudes
        return LatticeMixture(gained, indices, per_octave, scale * self.stretch, *self[:4])

    def mixture(self, amplitudes: Array, widths: Array) -> GaussianMixture:
        """The mixture of circular Gaussians with any widths, given this ellipse's shape and centre."""
        return GaussianMixture(self.gain * amplitudes, self.stretch * widths, *self[:4])


def _axis_ratio(e1: float, e2: float) -> float:
    modulus = min(math.hypot(e1, e2), MAX_ELLIPTICITY)
    return (1 - modulus) / (1 + modulus)


@formula()
def centred(center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """A centre alone, for a point mass or for a sum whose terms have their own ellipticities."""
    return Ellipse(0.0, 0.0, center_x, center_y)


@formula()
def equal_area(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The area-preserving convention. As in lenstronomy's jampy backend, it also flattens circular models."""
    return Ellipse(e1, e2, center_x, center_y)


per_gaussian = formula(e1=PER_GAUSSIAN, e2=PER_GAUSSIAN)(equal_area.function)
"""The area-preserving convention for a set of Gaussians, each of which may have its own ``e1`` and ``e2``."""


@formula(q=NOT_NEGATIVE)
def q_and_phi(q: float = 1.0, phi: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The area-preserving convention, given by axis ratio and position angle."""
    e = (1 - q) / (1 + q)
    return Ellipse(e * math.cos(2 * phi), e * math.sin(2 * phi), center_x, center_y)


def along_major_axis(convention: Formula[Ellipse]) -> Formula[Ellipse]:
    """The ``convention``, with the semi-major axis as its radius: ``sqrt(x**2 + y**2 / q**2)``."""

    def function(**values: float) -> Ellipse:
        ellipse = convention.function(**values)
        return Ellipse(*ellipse[:4], stretch=math.sqrt(ellipse.axis_ratio))

    return dataclasses.replace(convention, function=function)


@formula()
def squeezed(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """Radii are semi-major axes, and the profile is divided by q, which conserves its mass."""
    q = _axis_ratio(e1, e2)
    return Ellipse(e1, e2, center_x, center_y, math.sqrt(q), 1 / q)


@formula(q=POSITIVE)
def squeezed_along_y(q: float = 1.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The `squeezed` convention, with the major axis along x. A q above 1 is treated as circular."""
    return squeezed.function(max(1 - q, 0) / (1 + q), 0.0, center_x, center_y)


@formula()
def linear(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The convention in which the axis ratio is ``1 - |e|``."""
    return Ellipse(e1, e2, center_x, center_y).with_axis_ratio(max(1 - math.hypot(e1, e2), 0))


def _square_average(ellipse: Ellipse, epsilon: float) -> Ellipse:
    """The ellipse whose radius is ``sqrt((1 - epsilon) x**2 + (1 + epsilon) y**2)``."""
    if epsilon >= 1:
        raise ImpossibleModel(f"e1 and e2 must have a modulus below 1, got {ellipse.e1} and {ellipse.e2}")
    turned = ellipse.with_axis_ratio(math.sqrt((1 - epsilon) / (1 + epsilon)))
    return turned._replace(stretch=(1 - epsilon**2) ** -0.25)


def _of_potential(ellipse: Ellipse) -> Ellipse:
    """The ellipse for a potential: stretching a potential lowers its Laplacian, the convergence."""
    return ellipse._replace(gain=ellipse.stretch**-2)


@formula()
def square_average(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The convention in which the radius is ``sqrt(2 (q**2 x**2 + y**2) / (1 + q**2))``."""
    q = _axis_ratio(e1, e2)
    return Ellipse(e1, e2, center_x, center_y, math.sqrt((q + 1 / q) / 2))


@formula()
def potential(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The `square_average` convention, applied to the potential."""
    return _of_potential(square_average.function(e1, e2, center_x, center_y))


@formula()
def cnfw_potential(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """The `square_average` convention with ``epsilon = 1 - q``, for a potential."""
    ellipse = Ellipse(e1, e2, center_x, center_y)
    return _of_potential(_square_average(ellipse, min(1 - ellipse.axis_ratio, 0.99)))


@formula()
def nie_potential(e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0) -> Ellipse:
    """`square_average` with ``epsilon = |e|``, for a potential whose lengths shrink as it flattens."""
    ellipse = _of_potential(_square_average(Ellipse(e1, e2, center_x, center_y), math.hypot(e1, e2)))
    return ellipse._replace(stretch=ellipse.stretch / square_average.function(e1, e2).stretch)
