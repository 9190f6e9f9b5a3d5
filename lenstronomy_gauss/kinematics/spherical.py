"""The spherical Jeans equation, on a logarithmic grid of radii.

With light density l, enclosed mass M and ``f = exp(2 integral of beta dln r)``, the radial pressure is::

    P(r) = (1 / f) integral from r to infinity of f l M / r**2 dr

and surface brightness times second moment is the integral of ``(1 - beta R**2 / r**2) P`` along the line of
sight. That integral and the seeing are fixed matrices. The Gaussians are summed before anything is
approximated, so amplitudes that cancel do no harm.
"""

import functools
import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import i0e

from ..compiled import INTEGER, INTEGERS, OUT, OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ..mixture import AccuracyWarning, Array, GaussianMixture, LatticeMixture
from .anisotropy import Anisotropy
from .galaxy import Galaxy
from .interpolation import (
    BEFORE,
    MONOMIALS,
    POINTS,
    Axis,
    gauss_legendre,
    positions_on_axis,
    stencil,
    sum_rows,
)
from .observation import Observation
from .seeing import Seeing

OCTAVES_BELOW_SEEING, OCTAVES_BEYOND_APERTURE = 26, 17
_PER_OCTAVE = 16  # a multiple of every lattice's, which makes a sum over Gaussians a convolution
_STEP = math.log(2) / _PER_OCTAVE
_AXIS_STEP = 0.05

_NODES, _WEIGHTS = gauss_legendre(3)
_AT_NODES = stencil(_NODES)[1]
_LEAST_BETA, _SHARPEST = -20.0, 30.0  # what the grid resolves


@dataclass(frozen=True, eq=False)
class _Projection:
    """Matrices from functions of ``radii`` to their blurred projections at the ``nodes`` of ``axis``.

    ``tangential`` includes the factor ``R**2 / r**2``.
    """

    radii: Array
    axis: Axis
    nodes: Array
    plain: Array
    tangential: Array


def spherical_moments(galaxy: Galaxy, anisotropy: Anisotropy | Array, observation: Observation) -> Array:
    """Flux, and flux times second moment in arcsec, in each segment: two rows.

    ``anisotropy`` is one curve, or a constant beta for each light Gaussian.
    """
    center_x, center_y = galaxy.center
    sampling = observation.sampling(center_x, center_y)
    projection = _projection(observation.seeing, sampling.reach)
    radii, axis = projection.radii, projection.axis

    mass = np.full(radii.size, galaxy.point_mass, dtype=float)
    for _, mixture in galaxy.mass:
        _add(mixture, radii, True, mass)
    sums = np.zeros((3, radii.size))
    light, pressure, tangential = sums[0], sums[1], sums[2]
    for mixtures, curve in _populations(galaxy, anisotropy):
        if min(curve.inner, curve.outer) < _LEAST_BETA or curve.sharpness > _SHARPEST:
            _warn(f"the dispersion loses accuracy for beta below {_LEAST_BETA} or alpha above {_SHARPEST}")
        density = np.zeros(radii.size)
        for mixture in mixtures:
            _add(mixture, radii, False, density)
        _add_pressure(radii, density, mass, *curve, sums)
    if _share_at_ends(radii, light, pressure, sampling.reach) > 1e-4:
        _warn(
            "the galaxy is too concentrated or too large for this aperture and seeing to be integrated well"
        )

    profile, values = np.empty((2, axis.size)), np.empty((sampling.x.size, 2))
    _project(projection.plain, projection.tangential, light, pressure, tangential, profile)
    _interpolate(profile, axis.core, axis.step, sampling.x, sampling.y, center_x, center_y, values)
    return sampling.integrate(values, projection.nodes, profile[0])


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)


def _populations(
    galaxy: Galaxy, anisotropy: Anisotropy | Array
) -> list[tuple[list[GaussianMixture], Anisotropy]]:
    """The light, grouped by the anisotropy it has."""
    mixtures = [mixture for _, mixture in galaxy.light]
    if isinstance(anisotropy, Anisotropy):
        return [(mixtures, anisotropy)]
    amplitudes = np.concatenate([mixture.amplitudes for mixture in mixtures])
    widths = np.concatenate([mixture.widths for mixture in mixtures])
    return [
        (
            [GaussianMixture(amplitudes[anisotropy == beta], widths[anisotropy == beta])],
            Anisotropy(beta, beta),
        )
        for beta in np.unique(anisotropy)
    ]


def _add(mixture: GaussianMixture, radii: Array, enclosed: bool, total: Array) -> None:
    """Add a mixture's enclosed mass, or its density, at ``radii``."""
    amplitudes = np.ascontiguousarray(mixture.amplitudes)
    if isinstance(mixture, LatticeMixture) and _PER_OCTAVE % mixture.per_octave == 0 and amplitudes.size:
        shifts = mixture.indices * (_PER_OCTAVE // mixture.per_octave)
        _add_lattice(amplitudes, shifts, mixture.scale, radii[0], int(enclosed), total)
    else:
        _add_gaussians(amplitudes, mixture.widths, radii, int(enclosed), total)


@subroutine
def _shape(x: float, enclosed: int) -> float:
    """A Gaussian's share of mass inside x standard deviations, or its density there over the central one."""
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


_WITHIN_OCTAVE = np.exp2(np.arange(_PER_OCTAVE) / _PER_OCTAVE)


@subroutine
def _steps(count: int) -> float:
    """The ratio of radii that are ``count`` grid steps apart, to the last digit."""
    return math.ldexp(_WITHIN_OCTAVE[count % _PER_OCTAVE], int(count // _PER_OCTAVE))


@kernel(REALS, INTEGERS, REAL, REAL, INTEGER, OUT)
def _add_lattice(
    amplitudes: Array, shifts: Array, scale: float, first_radius: float, enclosed: int, total: Array
) -> None:
    """The same as `_add_gaussians`, for widths that are ``shifts`` grid steps above ``scale``."""
    highest = shifts.max()
    shapes = np.empty(total.size + highest - shifts.min())
    octave = first_radius / scale * _steps(-highest)
    for k in range(shapes.size):
        shapes[k] = _shape(octave * _WITHIN_OCTAVE[k % _PER_OCTAVE], enclosed)
        if k % _PER_OCTAVE == _PER_OCTAVE - 1:
            octave *= 2
    weights, starts = np.zeros(shifts.size + 3), np.zeros(shifts.size + 3, np.int64)
    for j in range(shifts.size):
        weights[j], starts[j] = (
            amplitudes[j] * _norm(scale * _steps(shifts[j]), enclosed),
            highest - shifts[j],
        )
    for j in range(0, shifts.size, 4):  # four at a time, to load and store the total less often
        wa, wb, wc, wd = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        a, b = shapes[starts[j] :], shapes[starts[j + 1] :]
        c, d = shapes[starts[j + 2] :], shapes[starts[j + 3] :]
        for i in range(total.size):
            total[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@kernel(REALS, REALS, REALS, REAL, REAL, REAL, REAL, OUT_2D)
def _add_pressure(
    radii: Array,
    light: Array,
    mass: Array,
    inner: float,
    outer: float,
    radius: float,
    sharpness: float,
    sums: Array,
) -> None:
    """Add the light, the radial pressure and beta times that pressure to the rows of ``sums``.

    The integral runs inwards an interval at a time. Only ``l M / r`` is interpolated, since f is known
    exactly, and only ratios of f are formed, since f itself can overflow.
    """
    size, change = radii.size, outer - inner
    weight = np.zeros(size + POINTS)
    for i in range(size):
        weight[i + BEFORE] = light[i] * mass[i] / radii[i]
    weight[:BEFORE] = weight[BEFORE]
    offsets = np.append(_NODES, 1.0) * _STEP
    inner_ratios, outer_ratios = np.exp(2 * inner * offsets), np.exp(2 * outer * offsets)
    rises, ratios = np.expm1(sharpness * offsets), inner_ratios.copy()
    pressure = 0.0
    for i in range(size - 1, -1, -1):
        turned = 0.0  # how far beta has gone from its inner to its outer value
        if change != 0:
            x = sharpness * (math.log(radii[0] / radius) + i * _STEP)
            turned = 0.0 if x < -18 else 1.0 if x > 18 else 1 / (1 + math.exp(-x))
            for k in range(offsets.size):
                if turned == 0:
                    ratios[k] = inner_ratios[k]
                elif turned == 1:
                    ratios[k] = outer_ratios[k]
                else:
                    ratios[k] = inner_ratios[k] * (1 + turned * rises[k]) ** (2 * change / sharpness)
        pressure *= ratios[-1]
        for k in range(_NODES.size):
            value = 0.0
            for m in range(POINTS):
                value += _AT_NODES[k, m] * weight[i + m]
            pressure += _STEP * _WEIGHTS[k] * ratios[k] * value
        sums[0, i] += light[i]
        sums[1, i] += pressure
        sums[2, i] += (inner + change * turned) * pressure


@kernel(REALS, REALS, REALS, REAL, reorder_sums=True)
def _share_at_ends(radii: Array, light: Array, pressure: Array, reach: float) -> float:
    """The largest share that the grid's first or last e-fold has in the light or the energy within reach."""
    flux = energy = end_flux = end_energy = 0.0
    for i in range(0, radii.size, 4):
        seen = radii[i] ** 3 / (reach * reach + radii[i] * radii[i])
        flux += seen * light[i]
        energy += seen * pressure[i]
        if i == 0 or i + 4 >= radii.size:
            end_flux += seen * abs(light[i])
            end_energy += seen * abs(pressure[i])
    return max(end_flux / (abs(flux) + 1e-300), end_energy / (abs(energy) + 1e-300)) / (4 * _STEP)


@kernel(REALS_2D, REALS_2D, REALS, REALS, REALS, OUT_2D, reorder_sums=True)
def _project(plain: Array, tangential: Array, light: Array, pressure: Array, lost: Array, out: Array) -> None:
    for a in range(plain.shape[0]):
        brightness = moment = 0.0
        for i in range(light.size):
            brightness += plain[a, i] * light[i]
            moment += plain[a, i] * pressure[i] - tangential[a, i] * lost[i]
        out[0, a], out[1, a] = brightness, moment


@kernel(REALS_2D, REAL, REAL, REALS, REALS, REAL, REAL, OUT_2D)
def _interpolate(
    profile: Array, core: float, step: float, x: Array, y: Array, center_x: float, center_y: float, out: Array
) -> None:
    """Interpolate both rows at the points, from a polynomial for each interval of the axis."""
    polynomials = np.zeros((profile.shape[1] - POINTS // 2 + 1, POINTS, 2))
    for interval in range(len(polynomials)):
        for m in range(POINTS):
            node = interval - 1 - BEFORE + m
            node = max(node, -1 - node)
            for power in range(POINTS):
                polynomials[interval, power, 0] += MONOMIALS[m, power] * profile[0, node]
                polynomials[interval, power, 1] += MONOMIALS[m, power] * profile[1, node]
    positions = positions_on_axis(np.sqrt((x - center_x) ** 2 + (y - center_y) ** 2), core, step)
    for n in range(x.size):
        interval = int(positions[n])
        fraction, brightness, moment = positions[n] - interval, 0.0, 0.0
        for power in range(POINTS - 1, -1, -1):
            brightness = brightness * fraction + polynomials[interval, power, 0]
            moment = moment * fraction + polynomials[interval, power, 1]
        out[n, 0], out[n, 1] = brightness, moment


@functools.lru_cache(maxsize=64)
def _projection(seeing: Seeing, reach: float) -> _Projection:
    axis = Axis.reaching(reach, 2 * seeing.resolution, _AXIS_STEP)
    first = math.floor(math.log2(seeing.resolution)) - OCTAVES_BELOW_SEEING
    last = math.ceil(math.log2(reach)) + OCTAVES_BEYOND_APERTURE
    radii = np.exp2(np.arange(first * _PER_OCTAVE, last * _PER_OCTAVE + 1) / _PER_OCTAVE)
    blur = sum(
        fraction * _blur(axis.nodes, width, radii)
        for width, fraction in zip(seeing.widths, seeing.fractions, strict=True)
    )
    plain, tangential = (np.einsum("ai,ij->aj", blur * radii, _abel(radii.size, power)) for power in (0, 2))
    return _Projection(radii, axis, axis.nodes, plain, tangential)


def _abel(size: int, power: int) -> Array:
    """The matrix from g on the grid to the line-of-sight integral of ``g (R / r)**power``, over R.

    With ``r = R cosh(t)`` the integrand has no singularity. Each grid interval gets its own nodes.
    """
    edges = np.arccosh(np.exp(_STEP * np.arange(size + 1)))
    unit, weights = gauss_legendre(6)
    lengths = np.diff(edges)[:, None]
    cosh = np.cosh(edges[:-1, None] + lengths * unit)
    nodes, shares = stencil(np.log(cosh) / _STEP)
    terms = shares * (2 * lengths * weights * cosh ** (1 - power))[..., None]
    row = sum_rows(nodes[None] + BEFORE, terms[None], size + BEFORE)[0]
    column = np.zeros(size)
    column[: BEFORE + 1] = row[BEFORE::-1]
    matrix = toeplitz(column, row[BEFORE:])
    for i in range(BEFORE):  # the function is taken to be flat inside the grid's first radius
        matrix[i, 0] += row[: BEFORE - i].sum()
    return matrix


def _blur(targets: Array, width: float, radii: Array) -> Array:
    """The matrix from a round image at ``radii`` to its convolution with a Gaussian, at ``targets``.

    The trapezoid rule runs in t with ``R = 2 width ln(1 + exp(t))``, which follows both a cusp at the centre
    and the Gaussian about a distant target.
    """
    unit = 2 * width
    low, high = np.maximum(targets - 9 * width, radii[BEFORE]) / unit, (targets + 9 * width) / unit
    low, high = (end + np.log(-np.expm1(-end)) for end in (low, high))
    t, steps = np.linspace(low, high, 320, axis=1, retstep=True)
    R, target = unit * np.logaddexp(0, t), targets[:, None]
    ring = R / width**2 * np.exp(-0.5 * ((R - target) / width) ** 2) * i0e(R * target / width**2)
    nodes, shares = stencil(np.log(R / radii[0]) / _STEP)
    return sum_rows(
        nodes, shares * (ring * -unit * np.expm1(-R / unit) * steps[:, None])[..., None], radii.size
    )
