"""Calling a profile that someone else wrote, on the real axis and off it."""

import threading
import warnings

import numpy as np

from ..mixture import Array
from .lattice import AMPLITUDE_PER_WEIGHT, PRECISION, TRANSFORM_LATTICE, Lattice
from .transform import RadialFunction, inverse_transform

# Formulas that are fine wherever a lens is observed can overflow or cancel outside these scale radii.
_MUST_BE_FINITE = (2.0**-18, 2.0**9)
_editing_filters = threading.RLock()


def sample(f: RadialFunction, radii: Array) -> Array:
    """``f`` at real radii, as floats, also if it is constant or takes only one number at a time."""
    try:
        values = f(radii)
    except (TypeError, ValueError):
        values = [_one_value(f, radius) for radius in radii.tolist()]
    if type(values) is np.ndarray and values.dtype == float and values.shape == radii.shape:
        return np.ascontiguousarray(values)
    values = np.real_if_close(values)
    if values.dtype.kind not in "fiub" or values.shape not in ((), radii.shape):
        raise ValueError(
            f"the profile must return one real number per radius, got {values.dtype} of shape {values.shape}"
        )
    return np.full(radii.shape, values, dtype=float)


def _one_value(f: RadialFunction, radius: float) -> float:
    try:
        return f(radius)
    except ArithmeticError:
        return np.nan


def repaired(samples: Array, lattice: Lattice, scale: float) -> Array:
    """Continue the samples as power laws where the formula breaks down, far inside or far outside."""
    bad = ~np.isfinite(samples)
    if not bad.any():
        return samples
    radii = lattice.radii
    inside, outside = radii < _MUST_BE_FINITE[0], radii > _MUST_BE_FINITE[1]
    if (fatal := np.flatnonzero(bad & ~inside & ~outside)).size:
        at = fatal[np.argmin(abs(np.log(radii[fatal])))]
        value = "NaN" if np.isnan(samples[at]) else "infinite"
        raise ValueError(f"the profile is {value} at radius {radii[at] * scale:.4g}; it must be finite")
    samples = samples.copy()
    # Values lose digits before they stop being finite, so the continuation starts some way before.
    _continue_outward(samples, bad & outside, margin=1)
    _continue_outward(samples[::-1], (bad & inside)[::-1], margin=4 * lattice.samples_per_octave)
    return samples


def _continue_outward(samples: Array, bad: np.ndarray, margin: int) -> None:
    if bad.any():
        last = int(bad.argmax()) - margin
        ratio = samples[last] / samples[last - 1] if samples[last] * samples[last - 1] > 0 else 0.0
        samples[last:] = samples[last] * ratio ** np.arange(samples.size - last)


def transformed(f: RadialFunction, scale: float) -> Array | None:
    """Amplitudes on TRANSFORM_LATTICE by the paper's transform, or None if ``f`` refuses complex radii."""
    with _editing_filters, warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        try:
            return inverse_transform(f, scale * TRANSFORM_LATTICE.widths, PRECISION) * AMPLITUDE_PER_WEIGHT
        except Exception:  # whatever real-only code raises; a true fault shows on the real axis too
            return None
