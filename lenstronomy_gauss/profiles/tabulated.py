"""A profile from a table of convergence against radius."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator

from ..mixture import Array
from .catalogue import describe, enter

_TABLE_ACCURACY = 1e-4


def tabulated_profile(name: str, R: ArrayLike, kappa: ArrayLike, *, replace: bool = False) -> None:
    """Make the lens model ``sigma0 * kappa(R / Rs)`` from a table.

    The table is interpolated by a cubic spline in the logarithms, and goes on past each end as the power
    law it has there. A power law that would grow outward, or fall inward, is held flat instead.

    Parameters
    ----------
    name
        The model's name in a ``lens_model_list``.
    R
        At least four distinct radii, in any order and spacing. A row at zero radius is left out.
    kappa
        The convergence at each radius.
    replace
        Allow a name that lenstronomy or this package already has.
    """
    radii, values = _sorted_rows(name, R, kappa)
    table = _Table(radii, values)
    if table.inner_slope <= -2:
        raise ValueError(
            f"{name}: the table starts as R**{table.inner_slope:.2f}, which has infinite central mass; "
            "add rows further in, where it is shallower than R**-2"
        )
    entry = dataclasses.replace(
        describe(name, table, 2, "Rs", {}),
        transform=lambda sigma0, Rs: None,
        amplitude=lambda sigma0, Rs: sigma0,
        size=4 * math.sqrt(radii[0] * radii[-1]),  # centres the table in the range that is checked
        noise=_TABLE_ACCURACY,
    )
    enter(entry, replace)


def _sorted_rows(name: str, R: ArrayLike, kappa: ArrayLike) -> tuple[Array, Array]:
    radii: Array = np.ma.asarray(R, dtype=float).filled(np.nan)
    values: Array = np.ma.asarray(kappa, dtype=float).filled(np.nan)
    if radii.ndim != 1 or radii.shape != values.shape:
        raise ValueError(
            f"{name}: R and kappa must be 1-D and the same length, not {radii.shape} and {values.shape}"
        )
    rows = np.flatnonzero(radii != 0)
    for label, column in (("R", radii), ("kappa", values)):
        if (bad := rows[~np.isfinite(column[rows])]).size:
            raise ValueError(
                f"{name}: {label} must be finite, not NaN or infinite; row {bad[0]} is {column[bad[0]]}"
            )
    rows = rows[np.argsort(radii[rows])]
    radii, values = radii[rows], values[rows]
    if radii.size < 4:
        raise ValueError(f"{name}: the table needs at least 4 positive radii, got {radii.size}")
    if radii[0] < 0:
        raise ValueError(f"{name}: R must not be negative, got {radii[0]:g}")
    if (repeated := radii[1:][np.diff(np.log(radii)) == 0]).size:
        raise ValueError(f"{name}: R must not repeat, and {repeated[0]:g} does")
    if not values.any():
        raise ValueError(f"{name}: kappa is zero everywhere")
    return radii, values


class _Table:
    def __init__(self, radii: Array, values: Array) -> None:
        # arcsinh is the logarithm for all the values present, and also takes zeros and negative ones.
        self._unit = 1e-8 * abs(values[values != 0]).min()
        x, y = np.log(radii), np.arcsinh(values / self._unit)
        self._ends = x[0], x[-1]
        self.inner_slope, self._outer_slope = _end_slope(x, y), _end_slope(x[::-1], y[::-1])
        if (values > 0).all():
            self._spline = CubicSpline(x, y, bc_type=((1, self.inner_slope), (1, self._outer_slope)))
        else:  # a spline would ring around the step to zero
            self._spline = PchipInterpolator(x, y)

    def __call__(self, R: Array, sigma0: float, Rs: float) -> Array:
        x = np.log(np.asarray(R) / Rs)
        inside = np.clip(x, *self._ends)
        decay = np.exp(np.where(x < inside, self.inner_slope, self._outer_slope) * (x - inside))
        return sigma0 * self._unit * np.sinh(self._spline(inside)) * decay


def _end_slope(x: Array, y: Array) -> float:
    """The slope at ``x[0]`` of a parabola through the rows within 30% in radius, which averages out noise."""
    count = max(3, int((abs(x - x[0]) < 0.3).sum()))
    if not ((y[:count] > 0).all() or (y[:count] < 0).all()):
        return 0.0
    return min(float(np.polyfit(x[:count] - x[0], abs(y[:count]), 2)[1]), 0.0)
