"""The real-axis fit: amplitudes from samples at real radii alone, by one linear filter.

In ln R, a profile is its amplitudes convolved with one Gaussian's shape, whose Mellin transform is
``2**(s/2 - 1) Gamma(s/2)``. The filter divides by that up to a cut-off frequency. Its edge is an error
function, so the taps fall off as a Gaussian in ln R: the fit is local, and needs no weighting to
follow a cusp or an envelope of any slope.

Around a sharp feature the amplitudes are huge and cancel, which the lattice's end would undo. So toward
both ends the filter fades into a gentler one. That alone, on half as many widths, is enough for most
formulas, and several times cheaper.
"""

import functools
import math

import numpy as np
from scipy.special import erfc, rgamma

from ..compiled import INTEGER, REALS, kernel, subroutine
from ..mixture import Array
from .lattice import FIT_LATTICE, SAMPLE_RANGE, SMOOTH_LATTICE, WIDTH_RANGE

# In radians per e-fold; the lattice's Nyquist frequency is 36.
_SHARP, _GENTLE, _SMOOTH, _EDGE = 32.0, 16.0, 18.0, 3.0
# In e-folds of width: where the fade is, from each end, and how long it takes.
_FADE_AT, _FADE_LENGTH = 2.3, 0.45
_BELOW, _ABOVE = (octaves * FIT_LATTICE.samples_per_octave for octaves in (5, 10))  # taps on each side
_STRIDE = FIT_LATTICE.samples_per_octave // FIT_LATTICE.per_octave
_STEP = math.log(2) / FIT_LATTICE.samples_per_octave
_PEAK_TAP = _BELOW + round(math.log(_SHARP) / 2 / _STEP)
_COUNT = FIT_LATTICE.per_octave * (WIDTH_RANGE[1] - WIDTH_RANGE[0]) + 1
_FIRST = FIT_LATTICE.samples_per_octave * (WIDTH_RANGE[0] - SAMPLE_RANGE[0]) - _BELOW
_USED = slice(_FIRST, _FIRST + _STRIDE * (_COUNT - 1) + _BELOW + _ABOVE)


def fit_amplitudes(samples: Array) -> Array:
    """Amplitudes on FIT_LATTICE's widths, from a profile's values at its radii."""
    return _fit(samples[_USED], _taps(_SHARP), _taps(_GENTLE), _sharp_share(), _shape())


def smooth_amplitudes(samples: Array) -> Array:
    """Amplitudes on SMOOTH_LATTICE's widths, from the same values."""
    return _smooth_fit(samples[_USED], _taps(_SMOOTH), SMOOTH_LATTICE.widths.size)


@functools.cache
def _taps(cutoff: float) -> Array:
    x = (np.arange(-_BELOW, _ABOVE)[:, None] + 0.5) * _STEP  # ln(R / sigma)
    frequency, spacing = np.linspace(-60, 60, 601, retstep=True)
    # Each contour passes through its saddle point, which keeps the far taps accurate relative to themselves.
    s = _EDGE**2 * (math.log(cutoff) / 2 - x) / 2 + 1j * frequency
    window = (erfc((-1j * s - cutoff) / _EDGE) - erfc((-1j * s + cutoff) / _EDGE)) / 2
    window = np.where(frequency >= 0, window, window[:, ::-1].conj())  # the half that does not cancel
    integrand = window * rgamma(s / 2) * 2 ** (1 - s / 2) * np.exp(s * x)
    return integrand.real.sum(axis=1) * spacing / (2 * np.pi) * _STEP * (_STRIDE * _STEP)


@functools.cache
def _sharp_share() -> Array:
    from_end = _STRIDE * _STEP * np.minimum(np.arange(_COUNT), np.arange(_COUNT)[::-1])
    return erfc((_FADE_AT - from_end) / _FADE_LENGTH) / 2


@functools.cache
def _shape() -> Array:
    """One Gaussian at every sample offset, from far inside it to where it vanishes."""
    offsets = np.arange(-_STRIDE * (_COUNT - 1) - _BELOW, 4 * FIT_LATTICE.samples_per_octave) + 0.5
    return np.exp(-0.5 * np.exp(2 * _STEP * offsets))


@subroutine(inline=True, reorder_sums=True)
def _filtered(taps: Array, nearby: Array) -> float:
    total, level = 0.0, nearby[_PEAK_TAP]  # the taps sum to zero, but for their rounding
    for i in range(taps.size):
        total += taps[i] * (nearby[i] - level)
    return total


@kernel(REALS, REALS, INTEGER, reorder_sums=True)
def _smooth_fit(samples: Array, taps: Array, count: int) -> Array:
    amplitudes = np.empty(count)
    for j in range(count):
        amplitudes[j] = 2 * _filtered(taps, samples[2 * _STRIDE * j :])
    return amplitudes


@kernel(REALS, REALS, REALS, REALS, REALS, reorder_sums=True)
def _fit(samples: Array, sharp: Array, gentle: Array, sharp_share: Array, shape: Array) -> Array:
    count = sharp_share.size
    amplitudes, residual = np.zeros(count), samples.copy()
    # The sharp taps reach 1e11, and leave rounding errors of 1e-5. Fitting the residual removes them.
    for step in range(3):
        for j in range(count if step == 2 else 0):
            amplitude, gaussian = amplitudes[j], shape[_STRIDE * (count - 1 - j) :]
            for i in range(min(gaussian.size, residual.size)):
                residual[i] -= amplitude * gaussian[i]
        for j in range(count):
            if share := 1 - sharp_share[j] if step == 0 else sharp_share[j]:
                amplitudes[j] += share * _filtered(gentle if step == 0 else sharp, residual[_STRIDE * j :])
    return amplitudes
