"""The real-axis fit: amplitudes from samples at real radii alone, by one linear filter.

In ln R, a profile is its amplitudes convolved with one Gaussian's shape, whose Mellin transform is
``2**(s/2 - 1) Gamma(s/2)``. The filter divides by that up to a cut-off frequency. Its edge is an error
function, so the taps fall off as a Gaussian in ln R: the fit is local, and needs no weighting to
follow a cusp or an envelope of any slope.
"""

import functools
import math

import numpy as np
from scipy.special import erfc, rgamma

from ..compiled import INTEGER, REALS, kernel
from ..mixture import Array
from .lattice import FIT_LATTICE, SAMPLE_RANGE, WIDTH_RANGE

_CUTOFF = 32.0  # radians per e-fold; the lattice's Nyquist frequency is 36
_EDGE = 3.0
_PEAK = math.log(_CUTOFF) / 2  # the ln(R / sigma) where the taps are largest
_BELOW, _ABOVE = (octaves * FIT_LATTICE.samples_per_octave for octaves in (5, 10))  # taps on each side
_STRIDE = FIT_LATTICE.samples_per_octave // FIT_LATTICE.per_octave
_MARGIN = 4 * FIT_LATTICE.per_octave
_STEP = math.log(2) / FIT_LATTICE.samples_per_octave
_PEAK_TAP = _BELOW + round(_PEAK / _STEP)
_COUNT = FIT_LATTICE.per_octave * (WIDTH_RANGE[1] - WIDTH_RANGE[0]) + 1


def fit_amplitudes(samples: Array) -> Array:
    """Amplitudes on FIT_LATTICE's widths, from a profile's values at its radii."""
    first = FIT_LATTICE.samples_per_octave * (WIDTH_RANGE[0] - SAMPLE_RANGE[0]) - _BELOW
    last = first + _STRIDE * (_COUNT - 1) + _BELOW + _ABOVE
    return _fit(samples[first:last], _taps(), _shape(), _COUNT)


@functools.cache
def _taps() -> Array:
    x = (np.arange(-_BELOW, _ABOVE)[:, None] + 0.5) * _STEP  # ln(R / sigma)
    frequency, spacing = np.linspace(-60, 60, 601, retstep=True)
    # Each contour passes through its saddle point, which keeps the far taps accurate relative to themselves.
    s = _EDGE**2 * (_PEAK - x) / 2 + 1j * frequency
    window = erfc((-1j * s - _CUTOFF) / _EDGE) * erfc((1j * s - _CUTOFF) / _EDGE) / 4
    integrand = window * rgamma(s / 2) * 2 ** (1 - s / 2) * np.exp(s * x)
    return integrand.real.sum(axis=1) * spacing / (2 * np.pi) * _STEP * (_STRIDE * _STEP)


@functools.cache
def _shape() -> Array:
    """One Gaussian at every sample offset, from far inside it to where it vanishes."""
    offsets = np.arange(-_STRIDE * (_COUNT - 1) - _BELOW, 4 * FIT_LATTICE.samples_per_octave) + 0.5
    return np.exp(-0.5 * np.exp(2 * _STEP * offsets))


@kernel(REALS, REALS, REALS, INTEGER, reorder_sums=True)
def _fit(samples: Array, taps: Array, shape: Array, count: int) -> Array:
    amplitudes = np.zeros(count)
    residual = samples.copy()
    # The taps reach 1e11, so one pass leaves rounding errors of 1e-5. Fitting the residual removes them.
    for refining in (False, True):
        for j in range(count if refining else 0):
            amplitude, gaussian = amplitudes[j], shape[_STRIDE * (count - 1 - j) :]
            for i in range(min(gaussian.size, residual.size)):
                residual[i] -= amplitude * gaussian[i]
        # Near its ends the residual holds the Gaussians beyond the lattice, which would ring.
        for j in range(_MARGIN, count - _MARGIN) if refining else range(count):
            nearby = residual[_STRIDE * j :]
            total, level = 0.0, nearby[_PEAK_TAP]  # the taps sum to zero, but for their rounding
            for i in range(taps.size):
                total += taps[i] * (nearby[i] - level)
            amplitudes[j] += total
    return amplitudes
