"""The last step of a decomposition: add the mass beyond the lattice's widths, and check the accuracy."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import INTEGER, INTEGERS, REAL, REALS, REALS_2D, kernel, subroutine
from ..mixture import Array
from .lattice import FIT_LATTICE, LUMP_OCTAVES, PROBE_WIDTHS, WIDTH_RANGE, Lattice

Indices = NDArray[np.int64]

_INNER, _OUTER, _MIDDLE = PROBE_WIDTHS
_FIT = FIT_LATTICE.per_octave
_TINY = 1e-280


class Decomposition(NamedTuple):
    """Projected Gaussians on a lattice, and how well they match their profile."""

    amplitudes: Array
    indices: Indices
    error: float
    """The worst relative error in enclosed mass, or half that in convergence over the mean inside."""
    radius: float
    """Where the error is worst, in scale radii: 0 or infinity for the mass beyond the samples."""
    per_octave: int


def add_remainder(
    lattice: Lattice, amplitudes: Array, samples: Array, dimension: int, scale: float, tolerance: float
) -> Decomposition:
    """Project ``amplitudes``, lump the cusp and the envelope beyond them, and compare with ``samples``."""
    return Decomposition(
        *_add_remainder(
            amplitudes,
            samples,
            lattice.widths,
            lattice.radii,
            *lattice.basis,
            lattice.probes[dimension],
            lattice.checked.start,
            lattice.per_octave,
            dimension,
            scale,
            tolerance,
        )
    )


@subroutine
def _tail_sum(weights: Array, samples: Array, end: int, inward: int, reach: int) -> tuple[float, float]:
    """The weighted sum past one end of the samples, as a geometric series, and how uncertain that is.

    The uncertainty is the change on taking the ratio from ``reach`` samples away; infinite if it diverges.
    """
    last, other = weights[end] * samples[end], end + inward * reach
    ratio = last / (weights[end + inward] * samples[end + inward])
    if abs(last) < _TINY or not ratio > 0:
        return 0.0, 0.0
    if not ratio < 1 - 1e-9:
        return 0.0, math.inf
    again = weights[other] * samples[other] / (weights[other + inward] * samples[other + inward])
    change = abs(again - ratio) if 0 < again < 1 else 1.0
    return last * ratio / (1 - ratio), abs(last) * change / (1 - ratio) ** 2


@subroutine
def _slope(samples: Array, radii: Array, radius: float) -> float:
    """The profile's -dln f / dln r near ``radius``."""
    i = int(math.log(radius / radii[0]) / math.log(radii[1] / radii[0]))
    ratio = samples[i] / samples[i + 1]
    return math.log(ratio) / math.log(radii[1] / radii[0]) if 0 < ratio < math.inf else 0.0


@subroutine
def _last_radius_above(samples: Array, radii: Array, dimension: int, level: float) -> float:
    """Where the profile's convergence, or roughly a density's, falls below ``level`` for good."""
    for i in range(samples.size - 1, 0, -1):
        if abs(samples[i]) * (radii[i] if dimension == 3 else 1.0) > level:
            return radii[i]
    return radii[0]


@subroutine
def _add_lump(
    projected: Array, edge: int, position: float, zero: int, per_octave: int, tau: float, mean: float
) -> None:
    """Add ``mean`` to the probe of width ``tau``, by the two widths around ``edge + position``."""
    near, share = int(position), abs(position) % 1
    for j, part in ((edge + near, 1 - share), (edge + near + (1 if position > 0 else -1), share)):
        projected[j] += part * mean * (1 + tau**2 * 2.0 ** (-2 * (j - zero) / per_octave))


@subroutine(reorder_sums=True)
def _probe(
    weights: Array, samples: Array, projected: Array, widths: Array, tau: float
) -> tuple[float, float]:
    """The samples' mean convergence under one probe, and the Gaussians' deficit in it."""
    mean = summed = 0.0
    for i in range(samples.size):
        mean += weights[i] * samples[i]
    for j in range(widths.size):
        summed += projected[j] / (1 + (tau / widths[j]) ** 2)
    return mean, mean - summed


@subroutine
def _worst_residual(
    amplitudes: Array,
    samples: Array,
    radii: Array,
    basis: Array,
    starts: Indices,
    first: int,
    dimension: int,
    sheet: float,
    curvature: float,
) -> tuple[float, float]:
    """The worst error at the checked radii, and where. The envelope adds ``sheet (1 - curvature R**2)``."""
    summed = np.empty(basis.size - max(starts[0], starts[-1]))
    for i in range(summed.size):
        summed[i] = amplitudes[0] * basis[starts[0] + i]
    for j in range(1, amplitudes.size, 4):  # whole octaves follow the first; four at a time saves stores
        a, b, c, d = amplitudes[j], amplitudes[j + 1], amplitudes[j + 2], amplitudes[j + 3]
        p, q = basis[starts[j] :], basis[starts[j + 1] :]
        r, s = basis[starts[j + 2] :], basis[starts[j + 3] :]
        for i in range(summed.size):
            summed[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
    # The envelope matches the projection only: in 3-D, it stands for whatever uniform density is missing.
    uniform = samples[first + summed.size - 1] - summed[-1]
    # On a flat lens's major axis the Hessian is far below the mean convergence, so local errors matter a
    # lot. Projection smooths those of a density.
    local_weight, log_step = 0.25 if dimension == 2 else 0.05, math.log(radii[1] / radii[0])
    mass = mass_error = error = radius = 0.0
    for i in range(first + summed.size):
        volume = radii[i] * radii[i] * (radii[i] if dimension == 3 else 1.0)
        mass += abs(samples[i]) * volume * log_step
        if i >= first:
            beyond = uniform if dimension == 3 else sheet * (1 - curvature * radii[i] ** 2)
            local = (summed[i - first] + beyond - samples[i]) * volume
            mass_error += local * log_step
            here = max(abs(mass_error), local_weight * abs(local)) / (mass + _TINY)
            if here > error:
                error, radius = here, radii[i]
    return (error if math.isfinite(mass_error) else math.nan), radius


@kernel(REALS, REALS, REALS, REALS, REALS, INTEGERS, REALS_2D, INTEGER, INTEGER, INTEGER, REAL, REAL)
def _add_remainder(
    amplitudes: Array,
    samples: Array,
    widths: Array,
    radii: Array,
    basis: Array,
    starts: Indices,
    probes: Array,
    first_checked: int,
    per_octave: int,
    dimension: int,
    scale: float,
    tolerance: float,
) -> tuple[Array, Indices, float, float, int]:
    pad, log_step = LUMP_OCTAVES * per_octave, math.log(radii[1] / radii[0])
    zero = pad - WIDTH_RANGE[0] * per_octave
    projected = np.zeros(widths.size + 2 * pad)
    for j in range(widths.size):
        projected[pad + j] = amplitudes[j] * (math.sqrt(2 * math.pi) * widths[j] if dimension == 3 else 1.0)

    cusp, cusp_error = _tail_sum(probes[0], samples, 0, 1, int(3 / log_step))
    envelope, envelope_error = _tail_sum(probes[1], samples, samples.size - 1, -1, int(3 / log_step))
    inner, inner_lack = _probe(probes[0], samples, projected[pad:], widths, _INNER)
    outer, outer_lack = _probe(probes[1], samples, projected[pad:], widths, _OUTER)
    middle, middle_lack = _probe(probes[2], samples, projected[pad:], widths, _MIDDLE)
    # The inner probe's deficit is a central mass, which also enters the wider probes.
    outer_lack += envelope - inner_lack * (_INNER / _OUTER) ** 2
    middle_lack += envelope - inner_lack * (_INNER / _MIDDLE) ** 2
    inner_lack += cusp + envelope
    inner, outer = abs(inner + cusp + envelope) + _TINY, abs(outer + envelope) + _TINY

    # The Gaussians beyond the widest form a geometric series. Their sum goes where their mean sigma**-2 is.
    sheet = curvature = 0.0
    if abs(outer_lack) > 0.05 * tolerance * outer:
        step, level = 2.0 ** (-2 / per_octave), min(abs(outer_lack), tolerance * outer)
        if _last_radius_above(samples, radii, dimension, 0.03 * level) > widths[-1]:
            ratio = min(step ** ((_slope(samples, radii, widths[-1]) + 2 - dimension) / 2), 1 - 1e-15)
            position = min(math.log(step * (1 - ratio) / (1 - ratio * step)) / math.log(step), pad - 1)
        else:
            # The profile has ended, so the deficit is the method's own error. It goes no further out
            # than the profile does: beyond the widths it would be a sheet that outweighs the whole galaxy.
            end = max(_last_radius_above(samples, radii, dimension, level), _OUTER)
            position = round(per_octave * math.log2(end / widths[-1]))
        _add_lump(projected, pad + widths.size - 1, position, zero, per_octave, _OUTER, outer_lack)
        curvature = 0.5 * step**position / widths[-1] ** 2
        sheet = outer_lack * (1 + 2 * curvature * _OUTER**2)
        inner_lack -= sheet
        middle_lack -= sheet * (1 - 2 * curvature * _MIDDLE**2)

    # Those below the narrowest go to their mean ln sigma, which keeps the potential's zero at the centre.
    # A cored profile has no mass there, and lumping rounding errors would spoil its central value.
    below, excess = int(math.log(widths[0] / radii[0]) / log_step), cusp
    for i in range(below):
        excess += probes[0, i] * (samples[i] - samples[below])
    cusped = abs(excess) > max(0.02 * tolerance * inner, 0.01 * abs(inner_lack))
    # The fit is the last resort, so it also corrects the deficit from noise at the narrowest widths.
    if cusped or (per_octave == _FIT and abs(inner_lack) > 0.2 * tolerance * inner):
        ratio = min(2.0 ** ((_slope(samples, radii, widths[0] / 4) - dimension) / per_octave), 1 - 1e-15)
        _add_lump(projected, pad, -min(1 / (1 - ratio), pad - 1), zero, per_octave, _INNER, inner_lack)
        inner_lack = 0.0

    error, radius = _worst_residual(
        amplitudes, samples, radii, basis, starts, first_checked, dimension, sheet, curvature
    )
    if not math.isfinite(error + inner + outer + inner_lack + outer_lack):
        error, radius = math.inf, 1.0
    for other, where in (
        (abs(inner_lack) / inner, _INNER),
        (abs(middle_lack) / (abs(middle + envelope) + _TINY), _MIDDLE),
        (cusp_error / inner, 0.0),
        (envelope_error / outer, math.inf),
    ):
        if other > error:
            error, radius = other, where

    kept, indices, count = np.empty(projected.size), np.empty(projected.size, np.int64), 0
    for j in range(projected.size):
        if not abs(projected[j]) <= (1e-20 * outer if j > zero else 0.0):
            kept[count], indices[count] = projected[j] * (scale if dimension == 3 else 1.0), j - zero
            count += 1
    return kept[:count], indices[:count], error, radius, per_octave
