"""How a mixture's field changes when the mixture is moved, stretched or flattened."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import lensing
from ..compiled import OUT, REAL, REALS, kernel
from ..mixture import Array, GaussianMixture, LatticeMixture

Field = tuple[Array, ...]
"""The potential, the deflection's two components, or ``f_xx``, ``f_xy`` and ``f_yy``."""

MOTIONS = ("size", "e1", "e2", "center_x", "center_y")
"""What can happen to Gaussians of fixed mass. The first is the logarithm of their widths."""

# The series' tolerances. Those that go into a difference must be so tight that it does not matter
# where the number of terms, or the evaluator, changes.
_TOLERANCE, DIFFERENCED = 2e-8, 1e-10
_NEARLY_ROUND, _ROUND = 0.05, 0.002  # |e|; the closed form in e divides the series' errors by it


def field(order: int, mixture: GaussianMixture, x: Array, y: Array, tolerance: float = _TOLERANCE) -> Field:
    """The potential's derivatives of this order, from 0 to 2."""
    if not isinstance(mixture, LatticeMixture):
        tolerance *= 1e4  # `lensing` gives these four more digits
    if order == 0:
        return (lensing.potential(mixture, x, y, tolerance),)
    if order == 1:
        return lensing.deflection(mixture, x, y, tolerance)
    f_xx, f_xy, _, f_yy = lensing.hessian(mixture, x, y, tolerance)
    return f_xx, f_xy, f_yy


def altered(mixture: GaussianMixture, **changes: Any) -> GaussianMixture:
    """A mixture of the same kind, with other amplitudes, indices or geometry."""
    lattice = isinstance(mixture, LatticeMixture)
    names = ("amplitudes", *(("indices", "per_octave", "scale") if lattice else ("widths",)), *MOTIONS[1:])
    values = [changes[name] if name in changes else getattr(mixture, name) for name in names]
    return LatticeMixture(*values) if lattice else GaussianMixture(*values)


class Response:
    """The field of a mixture on one ellipse at flat coordinates, and its derivatives, each on demand."""

    def __init__(self, order: int, mixture: GaussianMixture, x: Array, y: Array) -> None:
        self._order, self._mixture, self._x, self._y = order, mixture, x, y
        self._modulus = math.hypot(mixture.e1, mixture.e2)
        self._tolerance = DIFFERENCED if _ROUND < self._modulus < _NEARLY_ROUND else _TOLERANCE

    @functools.cached_property
    def value(self) -> Field:
        return field(self._order, self._mixture, self._x, self._y, self._tolerance)

    @functools.cached_property
    def slopes(self) -> tuple[Field, Field]:
        """The derivatives along x and along y: the next field up."""
        if self._order < 2:
            higher = field(self._order + 1, self._mixture, self._x, self._y, self._tolerance)
            return higher[:-1], higher[1:]
        # No kernel gives third derivatives. A lens changes over a point's distance, times its axis ratio.
        mixture, (dx, dy) = altered(self._mixture, center_x=0.0, center_y=0.0), self._offsets
        size = mixture.scale if isinstance(mixture, LatticeMixture) else mixture.widths.min()
        steps = 1e-4 * mixture.axis_ratio * np.maximum(np.hypot(dx, dy), 1e-5 * size)
        return (
            _difference(lambda shift: field(2, mixture, dx + shift, dy, DIFFERENCED), steps),
            _difference(lambda shift: field(2, mixture, dx, dy + shift, DIFFERENCED), steps),
        )

    def to(self, motion: str) -> tuple[float, Field]:
        """The derivative with respect to one of `MOTIONS`, as a sign and a field."""
        if motion == "size":
            return -1.0, self._shrinking
        if motion in ("e1", "e2"):
            closed_form = self._order == 1 and self._modulus > _ROUND
            return 1.0, self._flattening[motion == "e2"] if closed_form else self._differenced(motion)
        return -1.0, self.slopes[motion == "center_y"]

    @functools.cached_property
    def _offsets(self) -> tuple[Array, Array]:
        return self._x - self._mixture.center_x, self._y - self._mixture.center_y

    @functools.cached_property
    def _shrinking(self) -> Field:
        """At fixed mass, the field of order n is ``size**-n`` times a function of position over size."""
        dx, dy = self._offsets
        return tuple(
            self._order * value + dx * along_x + dy * along_y
            for value, along_x, along_y in zip(self.value, *self.slopes, strict=True)
        )

    @functools.cached_property
    def _flattening(self) -> tuple[Field, Field]:
        (f_xx, f_xy), (_, f_yy) = self.slopes
        a, b, c, d = np.empty((4, self._x.size))
        ellipse = (self._mixture.e1, self._mixture.e2)
        _deflection_by_ellipticity(*self._offsets, *ellipse, *self.value, f_xx, f_xy, f_yy, a, b, c, d)
        return (a, b), (c, d)

    def _differenced(self, name: str) -> Field:
        def shifted(shift: float) -> Field:
            mixture = altered(self._mixture, **{name: getattr(self._mixture, name) + shift})
            return field(self._order, mixture, self._x, self._y, DIFFERENCED)

        return _difference(shifted, 4e-4 * (1 - self._modulus))


def _difference(shifted: Callable[[Any], Field], step: Any) -> Field:
    return tuple((high - low) * (0.5 / step) for high, low in zip(shifted(step), shifted(-step), strict=True))


@kernel(REALS, REALS, REAL, REAL, REALS, REALS, REALS, REALS, REALS, OUT, OUT, OUT, OUT)
def _deflection_by_ellipticity(
    dx: Array,
    dy: Array,
    e1: float,
    e2: float,
    alpha_x: Array,
    alpha_y: Array,
    f_xx: Array,
    f_xy: Array,
    f_yy: Array,
    x_by_e1: Array,
    y_by_e1: Array,
    x_by_e2: Array,
    y_by_e2: Array,
) -> None:
    """The deflection's derivatives in e1 and e2, from itself and the Hessian, for any radial profile.

    With ``z = dx + i dy``, ``S = R**2`` and the foci at ``+-sqrt(c S)``, ``c = 4 e / (1 - |e|**2)``::

        conj(alpha) = F(z, S, c) = integral of kappa / sqrt(z**2 - c S') over 0 < S' < S

    F is analytic in z and c, and homogeneous: ``z F_z + 2 c F_c = -F``. The convergence and the conjugate
    shear are its whole derivatives in conj(z) and z, and so give ``F_S`` and ``F_z``.
    """
    e, squeeze = complex(e1, e2), 1 - e1 * e1 - e2 * e2
    per_e = e.conjugate() / (e1 * e1 + e2 * e2)
    log_c_by_e1, log_c_by_e2 = per_e + 2 * e1 / squeeze, 1j * per_e + 2 * e2 / squeeze
    for i in range(dx.size):
        z = complex(dx[i], dy[i])
        v = z - e * z.conjugate()
        normal = (v - e * v.conjugate()).conjugate()  # squeeze * dS/dz
        weight = 0.5 * (f_xx[i] + f_yy[i]) / (normal.real**2 + normal.imag**2 + 1e-200)
        by_S = weight * normal  # F_S / squeeze
        by_z = complex(0.5 * (f_xx[i] - f_yy[i]), -f_xy[i]) - by_S * normal
        by_log_c = -0.5 * (complex(alpha_x[i], -alpha_y[i]) + z * by_z)
        S, turned = (v.real**2 + v.imag**2) * (1 / squeeze), v * z
        first = by_log_c * log_c_by_e1 + by_S * (2 * (S * e1 - turned.real))
        second = by_log_c * log_c_by_e2 + by_S * (2 * (S * e2 - turned.imag))
        x_by_e1[i], y_by_e1[i], x_by_e2[i], y_by_e2[i] = first.real, -first.imag, second.real, -second.imag
