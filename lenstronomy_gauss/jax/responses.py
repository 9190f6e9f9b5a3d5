"""Derivatives of an elliptical mass's lensing fields with respect to its centre, size and ellipticity."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import lensing
from ..compiled import INTEGER, OUT, REAL, REALS, kernel
from ..mixture import Array, GaussianMixture, LatticeMixture
from ..plugin.lensing.base import MixtureLens

Field = tuple[Array, ...]
"""The potential, the deflection's two components, or ``f_xx``, ``f_xy`` and ``f_yy``."""

Terms = Iterator[tuple[float, Field]]
"""Pairs of factor and field, whose weighted sum is a derivative."""

MOTIONS = ("size", "e1", "e2", "center_x", "center_y")
"""The geometric parameters of a body of fixed mass. The first is the logarithm of its size."""

# The series' tolerances. Those that go into a difference must be so tight that it does not matter
# where the number of terms, or the evaluator, changes.
_TOLERANCE, DIFFERENCED = 2e-8, 1e-10
_NEARLY_ROUND, _ROUND = 0.05, 0.002  # |e|; the closed form in e divides the series' errors by it
_FLAT = 0.1  # |e| above which the default tolerance is enough for that
_ON_CENTRE = 1e-12  # of a body's size: the rounding of a grid


def field(order: int, mixture: GaussianMixture, x: Array, y: Array, tolerance: float = _TOLERANCE) -> Field:
    """The potential (order 0), deflection (1) or Hessian (2) of a Gaussian mixture."""
    if not isinstance(mixture, LatticeMixture):
        tolerance *= 1e4  # `lensing` gives these four more digits
    if order == 0:
        return (lensing.potential(mixture, x, y, tolerance),)
    if order == 1:
        return lensing.deflection(mixture, x, y, tolerance)
    f_xx, f_xy, _, f_yy = lensing.hessian(mixture, x, y, tolerance)
    return f_xx, f_xy, f_yy


def field_of(lens: MixtureLens, order: int, x: Array, y: Array, kwargs: dict[str, Any]) -> Field:
    """The potential (order 0), deflection (1) or Hessian (2) of a lens, from its numpy methods."""
    if order < 2:
        return lens.derivatives(x, y, **kwargs) if order else (lens.function(x, y, **kwargs),)
    f_xx, f_xy, _, f_yy = lens.hessian(x, y, **kwargs)
    return f_xx, f_xy, f_yy


def altered(mixture: GaussianMixture, **changes: Any) -> GaussianMixture:
    """A copy of a mixture with its amplitudes, indices or geometry replaced."""
    lattice = isinstance(mixture, LatticeMixture)
    names = ("amplitudes", *(("indices", "per_octave", "scale") if lattice else ("widths",)), *MOTIONS[1:])
    values = [changes[name] if name in changes else getattr(mixture, name) for name in names]
    return LatticeMixture(*values) if lattice else GaussianMixture(*values)


class Body(NamedTuple):
    """A mass distribution with a single ellipticity and centre."""

    field: Callable[..., Field]
    """The lensing field: ``field(order, x, y, tolerance, e1=..., e2=..., center_x=..., center_y=...)``."""
    ellipse: dict[str, float]
    """The body's own ``e1``, ``e2``, ``center_x`` and ``center_y``."""
    size: float
    """The scale, in arcsec, far below which the field has no structure other than a cusp."""


def body_of(mixture: GaussianMixture) -> Body:
    def its_field(order: int, x: Array, y: Array, tolerance: float, **ellipse: float) -> Field:
        return field(order, mixture if ellipse == own else altered(mixture, **ellipse), x, y, tolerance)

    own = {name: getattr(mixture, name) for name in MOTIONS[1:]}
    return Body(
        its_field, own, mixture.scale if isinstance(mixture, LatticeMixture) else mixture.widths.min()
    )


class Response:
    """A body's lensing field at flat coordinates, and its derivatives, each computed on demand."""

    def __init__(self, order: int, body: Body, x: Array, y: Array, value: Field | None = None) -> None:
        self._order, self._body, self._x, self._y = order, body, x, y
        self._modulus = math.hypot(body.ellipse["e1"], body.ellipse["e2"])
        self._tolerance = DIFFERENCED if _ROUND < self._modulus < _NEARLY_ROUND else _TOLERANCE
        if value is not None and self._modulus > _FLAT:
            self.value = value  # the lens's own, which saves a kernel

    @functools.cached_property
    def value(self) -> Field:
        return self._field(self._order, self._x, self._y, self._tolerance)

    @functools.cached_property
    def slopes(self) -> tuple[Field, Field]:
        """The field's derivatives with respect to x and y."""
        return self._slopes(*self._offsets)

    def to(self, motion: str) -> tuple[float, Field]:
        """The derivative with respect to one of `MOTIONS`, as a sign and a field."""
        if motion == "size":
            return -1.0, self._shrinking
        if motion in ("e1", "e2"):
            closed_form = self._order == 1 and self._modulus > _ROUND
            return 1.0, self._flattening[motion == "e2"] if closed_form else self._differenced(motion)
        return -1.0, self.slopes[motion == "center_y"]

    def _field(self, order: int, x: Array, y: Array, tolerance: float, **changes: float) -> Field:
        return self._body.field(order, x, y, tolerance, **self._body.ellipse | changes)

    @functools.cached_property
    def _offsets(self) -> tuple[Array, Array]:
        return self._x - self._body.ellipse["center_x"], self._y - self._body.ellipse["center_y"]

    def _slopes(self, dx: Array, dy: Array) -> tuple[Field, Field]:
        centred = functools.partial(self._field, center_x=0.0, center_y=0.0)
        if self._order < 2:
            higher = centred(self._order + 1, dx, dy, self._tolerance)
            return higher[:-1], higher[1:]
        # No kernel gives third derivatives. The field varies on the scale of the radius times the axis ratio.
        axis_ratio = (1 - self._modulus) / (1 + self._modulus)
        steps = 1e-4 * axis_ratio * np.maximum(np.hypot(dx, dy), 1e-5 * self._body.size)
        return (
            _difference(lambda shift: centred(2, dx + shift, dy, DIFFERENCED), steps),
            _difference(lambda shift: centred(2, dx, dy + shift, DIFFERENCED), steps),
        )

    @functools.cached_property
    def _slopes_off_centre(self) -> tuple[Field, Field]:
        """`slopes`, to be multiplied by an offset: zero at the centre, where a cusp makes them diverge."""
        (dx, dy), near = self._offsets, _ON_CENTRE * self._body.size
        on_centre = [i for i in np.flatnonzero(abs(dx) < near) if abs(dy[i]) < near]
        if not on_centre:
            return self.slopes
        dx = dx.copy()
        dx[on_centre] = self._body.size
        along_x, along_y = self._slopes(dx, dy)
        for component in (*along_x, *along_y):
            component[on_centre] = 0
        return along_x, along_y

    @functools.cached_property
    def _shrinking(self) -> Field:
        """Minus the derivative in ln(size): at fixed mass, a field of order n is size**-n f(x / size)."""
        dx, dy = self._offsets
        return tuple(
            _stretched(self._order, dx, dy, value, along_x, along_y)
            for value, along_x, along_y in zip(self.value, *self._slopes_off_centre, strict=True)
        )

    @functools.cached_property
    def _flattening(self) -> tuple[Field, Field]:
        (f_xx, f_xy), (_, f_yy) = self._slopes_off_centre
        a, b, c, d = np.empty((4, self._x.size))
        ellipse = (self._body.ellipse["e1"], self._body.ellipse["e2"])
        _deflection_by_ellipticity(*self._offsets, *ellipse, *self.value, f_xx, f_xy, f_yy, a, b, c, d)
        return (a, b), (c, d)

    def _differenced(self, name: str) -> Field:
        def shifted(shift: float) -> Field:
            change = {name: self._body.ellipse[name] + shift}
            return self._field(self._order, self._x, self._y, DIFFERENCED, **change)

        return _difference(shifted, 4e-4 * (1 - self._modulus))


def fill_rows(rows: Iterable[Terms], out: Array) -> None:
    """Sum each derivative's terms into its row of the Jacobian ``out``, until that is full."""
    for row, terms in zip(out, rows, strict=False):
        written = False
        for factor, components in terms:
            for target, component in zip(row, components, strict=True):
                _add(factor, component, written, target)
            written = True
        if not written:
            row[:] = 0


def _difference(shifted: Callable[[Any], Field], step: Any) -> Field:
    return tuple((high - low) * (0.5 / step) for high, low in zip(shifted(step), shifted(-step), strict=True))


@kernel(REAL, REALS, INTEGER, OUT)
def _add(factor: float, values: Array, keep: int, total: Array) -> None:
    """Write or add ``factor * values`` to ``total``, without temporaries that would evict it from cache."""
    if keep:
        for i in range(total.size):
            total[i] += factor * values[i]
    else:
        for i in range(total.size):
            total[i] = factor * values[i]


@kernel(INTEGER, REALS, REALS, REALS, REALS, REALS)
def _stretched(order: int, dx: Array, dy: Array, value: Array, along_x: Array, along_y: Array) -> Array:
    return order * value + dx * along_x + dy * along_y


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
    """The deflection's derivatives in e1 and e2, from the deflection and Hessian of any radial profile.

    With ``z = dx + i dy``, ``S = R**2`` and the foci at ``+-sqrt(c S)``, ``c = 4 e / (1 - |e|**2)``::

        conj(alpha) = F(z, S, c) = integral of kappa / sqrt(z**2 - c S') over 0 < S' < S

    F is analytic in z and c, and homogeneous: ``z F_z + 2 c F_c = -F``. The convergence and the conjugate
    shear are its total derivatives in conj(z) and z, and so give ``F_S`` and ``F_z``.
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
