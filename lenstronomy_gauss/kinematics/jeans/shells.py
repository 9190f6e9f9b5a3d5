"""Round Gaussians summed on a logarithmic grid of radii: their density, and the mass that they enclose."""

import math

import numpy as np

from ...compiled import INTEGER, INTEGERS, OUT, REAL, REALS, kernel, subroutine
from ...mixture import Array, GaussianMixture, LatticeMixture

PER_OCTAVE = 16  # a multiple of every lattice's, which makes a sum over Gaussians a convolution
STEP = math.log(2) / PER_OCTAVE


def add_mixture(mixture: GaussianMixture, radii: Array, enclosed: bool, total: Array) -> None:
    """Add a mixture's enclosed mass, or its density, at ``radii``."""
    amplitudes = np.ascontiguousarray(mixture.amplitudes)
    if isinstance(mixture, LatticeMixture) and PER_OCTAVE % mixture.per_octave == 0 and amplitudes.size:
        shifts = mixture.indices * (PER_OCTAVE // mixture.per_octave)
        _add_lattice(amplitudes, shifts, mixture.scale, radii[0], int(enclosed), total)
    else:
        _add_gaussians(amplitudes, mixture.widths, radii, int(enclosed), total)


@subroutine
def _shape(x: float, enclosed: int) -> float:
    """A Gaussian's mass fraction inside x standard deviations, or its density there over the central one."""
    s = 0.5 * x * x
    if s > 60:
        return float(enclosed)
    if s > 0.02:
        if enclosed:
            return math.erf(x * math.sqrt(0.5)) - math.sqrt(2 / math.pi) * x * math.exp(-s)
        return math.exp(-s)
    if enclosed:  # the difference above cancels
        series = 1 / 3 - s * (
            1 / 5 - s * (1 / 14 - s * (1 / 54 - s * (1 / 264 - s * (1 / 1560 - s / 10800))))
        )
        return math.sqrt(2 / math.pi) * x * x * x * series
    return 1 - s * (1 - s * (1 / 2 - s * (1 / 6 - s * (1 / 24 - s * (1 / 120 - s * (1 / 720 - s / 5040))))))


@subroutine
def _norm(width: float, enclosed: int) -> float:
    """The mass, or the central density, of a Gaussian whose projection peaks at 1."""
    return 2 * math.pi * width * width if enclosed else 1 / (math.sqrt(2 * math.pi) * width)


@kernel(REALS, REALS, REALS, INTEGER, OUT)
def _add_gaussians(amplitudes: Array, widths: Array, radii: Array, enclosed: int, total: Array) -> None:
    for j in range(widths.size):
        weight, inverse = amplitudes[j] * _norm(widths[j], enclosed), 1 / widths[j]
        for i in range(radii.size):
            total[i] += weight * _shape(radii[i] * inverse, enclosed)


_WITHIN_OCTAVE = np.exp2(np.arange(PER_OCTAVE) / PER_OCTAVE)


@subroutine
def _steps(count: int) -> float:
    """The ratio of radii that are ``count`` grid steps apart, to the last digit."""
    return math.ldexp(_WITHIN_OCTAVE[count % PER_OCTAVE], int(count // PER_OCTAVE))


@kernel(REALS, INTEGERS, REAL, REAL, INTEGER, OUT)
def _add_lattice(
    amplitudes: Array, shifts: Array, scale: float, first_radius: float, enclosed: int, total: Array
) -> None:
    """The same as `_add_gaussians`, for widths that are ``shifts`` grid steps above ``scale``."""
    highest = shifts.max()
    shapes = np.empty(total.size + highest - shifts.min())
    octave = first_radius / scale * _steps(-highest)
    for k in range(shapes.size):
        shapes[k] = _shape(octave * _WITHIN_OCTAVE[k % PER_OCTAVE], enclosed)
        if k % PER_OCTAVE == PER_OCTAVE - 1:
            octave *= 2
    weights, starts = np.zeros(shifts.size + 3), np.zeros(shifts.size + 3, np.int64)
    for j in range(shifts.size):
        weights[j] = amplitudes[j] * _norm(scale * _steps(shifts[j]), enclosed)
        starts[j] = highest - shifts[j]
    for j in range(0, shifts.size, 4):  # four at a time, to load and store the total less often
        wa, wb, wc, wd = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        a, b = shapes[starts[j] :], shapes[starts[j + 1] :]
        c, d = shapes[starts[j + 2] :], shapes[starts[j + 3] :]
        for i in range(total.size):
            total[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
