"""Power-law profiles, whose Gaussian amplitudes are known analytically. Lengths are in arcsec.

With ``u = 1 / (2 sigma**2)``, ``(R**2 + s**2)**-p`` is the integral over ln u of
``u**p exp(-u s**2) exp(-u R**2) / Gamma(p)``, and the trapezoid rule on a lattice of widths converges fast.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, exprel, rgamma

from ...mixture import Array

_NARROWEST, _WIDEST = -30, 24  # as powers of two
_NO_CORE = 1e-20


class Spectrum(NamedTuple):
    """Round Gaussians of widths ``scale * 2**(indices / per_octave)``."""

    amplitudes: Array
    indices: NDArray[np.int64]
    per_octave: int
    scale: float


@functools.lru_cache(maxsize=256)
def _lattice(first: int, per_octave: int, last: int = _WIDEST) -> tuple[NDArray[np.int64], Array, float]:
    """The indices from octave ``first`` to ``last``, their u, and the step in ln u."""
    indices = np.arange(first * per_octave, last * per_octave + 1)
    return indices, np.exp2(-2 * indices / per_octave - 1), 2 * math.log(2) / per_octave


_LOG_U = np.log(_lattice(_NARROWEST, 4)[1])


def _first_octave(core: float, p: float) -> int:
    """The octave of width below which the Gaussians of a cored profile are negligible."""
    return min(math.floor(math.log2(core / math.sqrt(80 + 6 * p))), _WIDEST - 1)


def power_law(amplitude: float, p: float, core: float = 0.0) -> Spectrum:
    """``amplitude (R**2 + core**2)**-p``, for ``0 < p < 1``."""
    if core > _NO_CORE:
        return cored(amplitude * core ** (-2 * p), p, core)
    indices, _, step = _lattice(_NARROWEST, 4)
    amplitudes = amplitude * step / math.gamma(p) * np.exp(p * _LOG_U)
    amplitudes[0] /= -math.expm1((p - 1) * step)  # the mass of all narrower Gaussians
    amplitudes[-1] /= -math.expm1(-p * step)  # the convergence of all wider ones
    return Spectrum(amplitudes, indices, 4, 1.0)


def cored(central: float, p: float, core: float) -> Spectrum:
    """``central (1 + R**2 / core**2)**-p``, for ``0 < p < 40``."""
    per_octave = 4 if p < 3 else 8
    indices, u, step = _lattice(_first_octave(core, p), per_octave)
    x = u * core**2
    amplitudes = central * step * np.exp(p * np.log(x) - x - math.lgamma(p))
    amplitudes[-1] /= -math.expm1(-p * step)
    return Spectrum(amplitudes, indices, per_octave, 1.0)


def between_cores(amplitude: float, inner: float, outer: float) -> Spectrum:
    """``amplitude ((R**2 + inner**2)**-0.5 - (R**2 + outer**2)**-0.5) / (outer - inner)``, or its limit."""
    indices, u, step = _lattice(_first_octave(inner, 1.5) if inner > _NO_CORE else _NARROWEST, 4)
    factor = amplitude * (inner + outer) * step / math.sqrt(math.pi)
    amplitudes = factor * u * np.sqrt(u) * np.exp(u * -(inner**2)) * exprel(u * (inner**2 - outer**2))
    return Spectrum(amplitudes, indices, 4, 1.0)


# No finite sum of Gaussians has a kink, so a break keeps its frequencies in ln r up to a cut-off, in radians
# per e-fold. A dispersion hardly depends on the rest, while the amplitudes grow as exp(pi cut-off / 4).
_CUTOFF, _EDGE = 24.0, 3.0
_RIPPLE = (-10, -2, 6)  # in octaves from the break: where its Gaussians start, peak and end


def broken_density(density: float, radius: float, inner: float, outer: float) -> Spectrum:
    """The projection of ``density (r / radius)**-slope``, whose slope turns from ``inner`` to ``outer``."""
    shift = round(math.log2(radius))
    first, last = min(_NARROWEST - shift, _RIPPLE[0] - 1), max(_WIDEST - shift, _RIPPLE[2] + 1)
    indices, u, step = _lattice(first, 8, last)
    narrow = indices < 8 * _RIPPLE[1]
    spectrum = np.where(narrow, rgamma(inner / 2) * u ** (inner / 2), rgamma(outer / 2) * u ** (outer / 2))
    ripple = np.concatenate([(terms @ (1 / (s - inner) - 1 / (s - outer))).real for s, terms in _contours()])
    spectrum[8 * (_RIPPLE[0] - first) :][: ripple.size] += ripple
    amplitudes = density * radius * step * np.sqrt(np.pi / u) * spectrum
    amplitudes[0] /= -math.expm1((inner - 3) / 2 * step)
    amplitudes[-1] /= -math.expm1((1 - outer) / 2 * step)
    return Spectrum(amplitudes, indices, 8, radius)


@functools.cache
def _contours() -> list[tuple[Any, Any]]:
    """Nodes and terms that invert a Mellin transform, over a Gaussian's, for the widths around a break.

    Narrow widths pass to the left of the transform's poles and wide ones to the right, so the integral is
    small away from the break, and the residues are the two power laws.
    """
    spacing = 0.2
    frequency = np.arange(spacing / 2, _CUTOFF + 8 * _EDGE, spacing)
    contours = []
    for real, start, end in ((-1.0, *_RIPPLE[:2]), (4.0, *_RIPPLE[1:])):
        s, u = real + 1j * frequency, _lattice(start, 8, end)[1][:-1, None]
        window = (erfc((-1j * s - _CUTOFF) / _EDGE) - erfc((-1j * s + _CUTOFF) / _EDGE)) / 2
        contours.append((s, window * rgamma(s / 2) * u ** (s / 2) * spacing / np.pi))
    return contours
