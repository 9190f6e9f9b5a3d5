"""Evaluation of a user's profile at real and at complex radii."""

import threading
import warnings
from typing import Any

import numpy as np

from ..mixture import Array
from ..units import plain
from .lattice import AMPLITUDE_PER_WEIGHT, FIT_LATTICE, PRECISION, TRANSFORM_LATTICE
from .transform import VALUES, RadialFunction, inverse_transform

# Formulas that are fine wherever a lens is observed can overflow or cancel outside these scale radii.
_MUST_BE_FINITE = (2.0**-18, 2.0**9)
_INSIDE, _OUTSIDE = FIT_LATTICE.radii < _MUST_BE_FINITE[0], FIT_LATTICE.radii > _MUST_BE_FINITE[1]
_editing_filters = threading.RLock()
_quiet: set[Any] = set()


def sample(f: RadialFunction, radii: Array) -> Array:
    """``f`` at real radii, as floats, even if it takes only one number at a time."""
    try:
        values = f(radii.copy())  # it may change its argument
    except Exception:  # whatever scalar code raises; a genuine error is raised again below
        values = None
    if type(values) is np.ndarray and values.dtype == float and values.shape == radii.shape:
        return np.ascontiguousarray(values)
    if np.ndim(values) == 0:  # one number for all the radii may be a constant, but also their sum
        values = _one_at_a_time(f, radii)
    values = np.real_if_close(np.ma.filled(plain(VALUES, values), np.nan))
    if values.dtype.kind not in "fiub" or values.shape != radii.shape:
        raise ValueError(
            f"the profile must return one real number per radius, got {values.dtype} of shape {values.shape}"
        )
    return np.array(values, dtype=float)


def _one_at_a_time(f: RadialFunction, radii: Array) -> list[Any]:
    """``f`` at each radius in turn, with NaN where it raises an error, unless it does so at all of them."""
    values, errors = [], []
    for radius in radii.tolist():
        try:
            values.append(f(radius))
        except (ArithmeticError, ValueError) as error:
            values.append(np.nan)
            errors.append(error)
    if errors and len(errors) == len(values):
        raise errors[len(errors) // 2]
    return values


def with_finite_ends(samples: Array, scale: float) -> Array:
    """The fit's samples, extrapolated as power laws where the formula breaks down, far in or far out."""
    if (finite := np.isfinite(samples)).all():
        return samples
    radii = FIT_LATTICE.radii
    if (fatal := np.flatnonzero(~finite & ~_INSIDE & ~_OUTSIDE)).size:
        at = fatal[np.argmin(abs(np.log(radii[fatal])))]
        value = "NaN" if np.isnan(samples[at]) else "infinite"
        lowest, highest = (scale * end for end in _MUST_BE_FINITE)
        raise ValueError(
            f"the profile is {value} at radius {radii[at] * scale:.4g}; it must be finite from {lowest:.2g} "
            f"to {highest:.3g} (tabulated_profile extends a table that far)"
        )
    return _continued(samples, ~finite, outer_margin=1)


def without_divergence(samples: Array, dimension: int) -> Array | None:
    """The samples, with power laws where they diverge toward an end, as splines can; None if they do not."""
    radii, size = FIT_LATTICE.radii, np.abs(samples)
    mass, projection = size * radii**dimension, size * radii ** (dimension - 2)
    diverging = np.zeros(samples.size, bool)
    if mass[0] > mass[1]:
        diverging[:-1] |= _INSIDE[:-1] & (mass[:-1] > mass[1:])
    if projection[-1] > projection[-2]:
        diverging[1:] |= _OUTSIDE[1:] & (projection[1:] > projection[:-1])
    return _continued(samples, diverging, 2 * FIT_LATTICE.samples_per_octave) if diverging.any() else None


def _continued(samples: Array, bad: np.ndarray, outer_margin: int) -> Array:
    """Replace the ``bad`` ends by power laws, starting a margin earlier: values lose digits first."""
    samples = samples.copy()
    _continue_outward(samples, bad & _OUTSIDE, outer_margin)
    _continue_outward(samples[::-1], (bad & _INSIDE)[::-1], 4 * FIT_LATTICE.samples_per_octave)
    return samples


def _continue_outward(samples: Array, bad: np.ndarray, margin: int) -> None:
    if bad.any():
        last = int(bad.argmax()) - margin
        ratio = samples[last] / samples[last - 1] if samples[last] * samples[last - 1] > 0 else 0.0
        samples[last:] = samples[last] * ratio ** np.arange(samples.size - last)


def transformed(f: RadialFunction, scale: float) -> Array | None:
    """Amplitudes on TRANSFORM_LATTICE by the paper's transform, or None if ``f`` fails at complex radii."""
    # Catching warnings makes Python repeat everyone's once-only warnings, so stop once code proves quiet.
    code = getattr(getattr(f, "func", f), "__code__", None)
    if code in _quiet:
        return _transformed(f, scale)
    with _editing_filters, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        amplitudes = _transformed(f, scale)
    if code is not None and not caught:
        _quiet.add(code)
    return amplitudes


def _transformed(f: RadialFunction, scale: float) -> Array | None:
    try:
        return inverse_transform(f, scale * TRANSFORM_LATTICE.widths, PRECISION) * AMPLITUDE_PER_WEIGHT
    except Exception:  # whatever real-only code raises; a genuine error shows on the real axis too
        return None
