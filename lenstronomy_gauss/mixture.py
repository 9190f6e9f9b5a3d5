"""Concentric elliptical Gaussians: the one description of mass that lensing and kinematics share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammainc

from .units import plain

Array = NDArray[np.float64]

MAX_ELLIPTICITY = 0.9999  # lenstronomy's clip of |e|
WIDEST = 17  # a lattice's widths run to 2**WIDEST scales; wider ones represent the outer envelope


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for."""


class ImpossibleModel(ValueError):
    """The parameters describe an unphysical model, for which a likelihood returns minus infinity."""


def negative_density_warning(name: str) -> str:
    """The text of the warning for a component whose deprojected density is negative at the centre."""
    return (
        f"{name} has a negative density in three dimensions, because its convergence falls toward its "
        "centre, as for cored light with a negative gradient. Its lensing is correct, but it is unphysical"
    )


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """A sum of concentric Gaussians, ``sum(amplitudes * exp(-R**2 / (2 * widths**2)))``.

    Along the axes of an ellipse with axis ratio q, ``R**2 = q x**2 + y**2 / q``.

    Parameters
    ----------
    amplitudes
        The central value of each Gaussian (a convergence, or a surface brightness). May be negative.
    widths
        The circularised standard deviation of each Gaussian, in arcsec.
    e1, e2
        lenstronomy's ellipticity, ``|e| = (1 - q) / (1 + q)``: two numbers, or a value per Gaussian.
        ``|e|`` is clipped at 0.9999.
    center_x, center_y
        The common centre, in arcsec.
    """

    amplitudes: Array
    widths: Array
    e1: float | Array = 0.0
    e2: float | Array = 0.0
    center_x: float = 0.0
    center_y: float = 0.0

    def __post_init__(self) -> None:
        amplitudes, widths = _frozen("amplitudes", self.amplitudes), _frozen("widths", self.widths)
        if amplitudes.size != widths.size:
            raise ValueError(f"{amplitudes.size} amplitudes do not match {widths.size} widths")
        if (widths <= 0).any():
            raise ValueError(f"widths must be positive, got {widths.min()}")
        e1, e2 = _number_or_frozen("e1", self.e1), _number_or_frozen("e2", self.e2)
        if isinstance(e1, float) and isinstance(e2, float):
            shrink = MAX_ELLIPTICITY / max(math.hypot(e1, e2), MAX_ELLIPTICITY)
            e1, e2 = e1 * shrink, e2 * shrink
        elif {np.size(e1), np.size(e2)} <= {1, widths.size}:
            shrink = MAX_ELLIPTICITY / np.maximum(np.hypot(e1, e2), MAX_ELLIPTICITY)
            e1, e2 = _frozen("e1", e1 * shrink), _frozen("e2", e2 * shrink)
        else:
            raise ValueError(f"e1 and e2 need 1 or {widths.size} values, got {np.size(e1)} and {np.size(e2)}")
        vars(self).update(amplitudes=amplitudes, widths=widths, e1=e1, e2=e2)
        for name in ("center_x", "center_y"):
            vars(self)[name] = centre = _number_or_frozen(name, getattr(self, name))
            if not isinstance(centre, float):
                raise ValueError(f"{name} must be one number, got {centre}")

    def __len__(self) -> int:
        return self.widths.size

    @property
    def axis_ratio(self) -> Any:
        """The minor-to-major axis ratio: a number, or a value per Gaussian."""
        modulus = np.hypot(self.e1, self.e2)
        return (1 - modulus) / (1 + modulus)

    @property
    def position_angle(self) -> Any:
        """The major axis's angle from the x axis, in radians: a number, or a value per Gaussian."""
        return np.arctan2(self.e2, self.e1) / 2

    @property
    def masses(self) -> Array:
        """The integral of each Gaussian over the sky (lenstronomy's ``amp``), in arcsec**2."""
        return 2 * np.pi * self.widths**2 * self.amplitudes

    def scaled(self, factor: float) -> "GaussianMixture":
        """A copy of the mixture, with its amplitudes multiplied by a finite ``factor``."""
        amplitudes, copy = self.amplitudes * plain("factor", factor), object.__new__(type(self))
        amplitudes.setflags(write=False)
        vars(copy).update(vars(self), amplitudes=amplitudes)
        return copy

    def by_ellipse(self) -> list["GaussianMixture"]:
        """The Gaussians, grouped into one mixture for each distinct ellipticity."""
        if not isinstance(self.e1, np.ndarray):
            return [self] if len(self) else []
        e, centre = self.e1 + 1j * self.e2, (self.center_x, self.center_y)
        return [
            GaussianMixture(self.amplitudes[e == one], self.widths[e == one], one.real, one.imag, *centre)
            for one in np.unique(e)
        ]

    def convergence(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The sum of the Gaussians at positions on the sky, in arcsec."""
        x, y = plain("x", x), plain("y", y)
        total = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(y)))
        for part in self.by_ellipse():
            total += part.profile(np.sqrt(part.squared_radius(x, y)))
        return total[()]

    def squared_radius(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The squared elliptical radius at positions on the sky, for a mixture with one ellipticity."""
        x, y = plain("x", x), plain("y", y)
        dx, dy = np.asarray(x, dtype=float) - self.center_x, np.asarray(y, dtype=float) - self.center_y
        e1, e2 = self.e1, self.e2
        return (((1 - e1) * dx - e2 * dy) ** 2 + ((1 + e1) * dy - e2 * dx) ** 2) / (1 - e1**2 - e2**2)

    def profile(self, R: ArrayLike) -> Array:
        """The sum of the Gaussians at elliptical radius ``R``, in arcsec."""
        return self._sum(R, self.amplitudes, lambda s: np.exp(-s))

    def mass_2d(self, R: ArrayLike) -> Array:
        """The projected mass (or flux) inside elliptical radius ``R``, in arcsec**2."""
        return self._sum(R, self.masses, lambda s: -np.expm1(-s))

    def density(self, r: ArrayLike) -> Array:
        """The density of the mass-conserving spherical deprojection at radius ``r``, in 1/arcsec."""
        return self._sum(r, self.amplitudes / (math.sqrt(2 * math.pi) * self.widths), lambda s: np.exp(-s))

    def mass_3d(self, r: ArrayLike) -> Array:
        """The mass of the spherical deprojection inside radius ``r``, in arcsec**2."""
        return self._sum(r, self.masses, lambda s: gammainc(1.5, s))

    def _sum(self, radius: ArrayLike, weights: Array, shape: Callable[[Array], Array]) -> Array:
        radii = np.asarray(plain("radius", radius), dtype=float)
        flat, total = radii.ravel(), np.empty(radii.size)
        block = 4096  # bounds the temporary of radii by Gaussians
        for start in range(0, flat.size, block):
            s = 0.5 * (flat[start : start + block, None] / self.widths) ** 2
            total[start : start + block] = np.einsum("ij,j->i", shape(s), weights)
        return total.reshape(radii.shape)[()]


class LatticeMixture(GaussianMixture):
    """A mixture on one ellipse whose widths are ``scale * 2**(indices / per_octave)``, ascending.

    Decompositions make these on every lensing call, from values that are already checked, so the
    constructor checks nothing. The indices need not be consecutive.
    """

    indices: NDArray[np.int64]
    per_octave: int
    scale: float

    sharp = property(lambda self: self.per_octave > 4 if self._sharp is None else self._sharp)
    """Whether the profile may have features sharper than a Gaussian, which need larger tables."""
    _sharp: bool | None = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        # dataclasses.replace passes widths, and gets a plain mixture.
        return GaussianMixture(**kwargs) if "widths" in kwargs else object.__new__(cls)

    def __init__(
        self,
        amplitudes: Array,
        indices: NDArray[np.int64],
        per_octave: int,
        scale: float,
        e1: float = 0.0,
        e2: float = 0.0,
        center_x: float = 0.0,
        center_y: float = 0.0,
        sharp: bool | None = None,
    ) -> None:
        modulus = math.hypot(e1, e2)
        if modulus > MAX_ELLIPTICITY:
            e1, e2 = e1 * MAX_ELLIPTICITY / modulus, e2 * MAX_ELLIPTICITY / modulus
        amplitudes.setflags(write=False)
        indices.setflags(write=False)
        own = self.__dict__
        own["amplitudes"], own["indices"], own["per_octave"] = amplitudes, indices, per_octave
        own["scale"], own["_sharp"], own["e1"], own["e2"] = scale, sharp, e1, e2
        own["center_x"], own["center_y"] = center_x, center_y

    @property
    def has_envelope(self) -> bool:
        """Whether the profile extends beyond the widest Gaussian of the lattice."""
        return self.indices.size > 0 and self.indices[-1] > WIDEST * self.per_octave

    @property
    def widths(self) -> Array:
        return self.scale * np.exp2(self.indices / self.per_octave)


def _number_or_frozen(name: str, values: ArrayLike) -> Any:
    if isinstance(values, float) and math.isfinite(values):
        return float(values)
    array = _frozen(name, values)
    return array.item() if array.size == 1 else array


def _frozen(name: str, values: ArrayLike) -> Array:
    values = plain(name, values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; leave those Gaussians out")
    array = np.array(values, dtype=float, ndmin=1)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array}")
    array.flags.writeable = False
    return array
