"""Resampling of Gaussians of any widths onto a lattice of widths, for which the kernels have tables.

Every field of a Gaussian is nearly band-limited in ln sigma: its spectrum falls as ``exp(-pi omega / 4)``.
So a windowed sinc moves it onto eight widths an octave, to 1e-11.
"""

import math
from typing import Any

import numpy as np

from ..compiled import REAL, REALS, kernel
from ..mixture import Array, GaussianMixture, LatticeMixture
from .tables import WIDTH_OCTAVES, Indices

PER_OCTAVE = 8
TAPS = 32  # on each side
_WINDOW = 4.2  # its standard deviation, in steps
_LIMIT = PER_OCTAVE * WIDTH_OCTAVES - TAPS - 1


def on_lattice(
    mixture: GaussianMixture, scale: float | None = None, sharp: bool | None = None
) -> LatticeMixture:
    """A one-ellipse mixture resampled onto the lattice of ``scale``; by default sharp if signs differ."""
    m, widths = mixture, mixture.widths
    if scale is None:
        widest = widths.max()
        scale = max(math.sqrt(widths.min()) * math.sqrt(widest), widest * 2.0**-20)
    amplitudes, indices, cancel = _resampled(m.amplitudes, widths, scale)
    ellipse: tuple[Any, Any, float, float] = (m.e1, m.e2, m.center_x, m.center_y)
    return LatticeMixture(
        amplitudes, indices, PER_OCTAVE, scale, *ellipse, cancel if sharp is None else sharp
    )


@kernel(REALS, REALS, REAL)
def _resampled(amplitudes: Array, widths: Array, scale: float) -> tuple[Array, Indices, bool]:
    zero = _LIMIT + TAPS
    total, positive, negative = np.zeros(2 * zero + 1), False, False
    step = math.exp(-1 / _WINDOW**2)
    for j in range(widths.size):
        amplitude, position = amplitudes[j], PER_OCTAVE * math.log2(widths[j] / scale)
        positive, negative = positive or amplitude > 0, negative or amplitude < 0
        if position < -_LIMIT:  # beyond the tables, a Gaussian is a point of its mass, or a sheet
            amplitude *= 4.0 ** ((position + _LIMIT) / PER_OCTAVE)
        position = min(max(position, -_LIMIT), _LIMIT)
        nearest = math.floor(position + 0.5)
        offset = position - nearest
        if offset == 0:
            total[zero + nearest] += amplitude
            continue
        # The window and the sine's sign go from tap to tap by recurrence.
        distance = TAPS + offset
        weight = amplitude * math.sin(math.pi * offset) / math.pi * math.exp(-0.5 * (distance / _WINDOW) ** 2)
        ratio = -math.exp((distance - 0.5) / _WINDOW**2)
        for k in range(-TAPS, TAPS + 1):
            total[zero + nearest + k] += weight / (offset - k)
            weight, ratio = weight * ratio, ratio * step
    indices, count = np.empty(total.size, np.int64), 0
    for k in range(total.size):
        if total[k] != 0:
            total[count], indices[count] = total[k], k - zero
            count += 1
    return total[:count], indices[:count], positive and negative
