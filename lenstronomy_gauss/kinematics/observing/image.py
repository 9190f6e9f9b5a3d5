"""Convolution and aperture integration of images symmetric about a galaxy's axes, stored on one quadrant."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...compiled import OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ...mixture import Array, GaussianMixture
from ..galaxy import CACHED_TRACERS, Galaxy
from ..numerics.interpolation import BEFORE, POINTS, Axis, fill_stencil, positions_on_axis, sum_rows
from .observation import Sampling
from .seeing import Seeing

_TAILS = 6.0  # standard deviations of a Gaussian that a convolution includes
# Pairs: how far the light per logarithmic radius falls, and the grid step that resolves such an edge.
_STEPS, _FINEST_STEP = ((2e-2, 0.12), (2e-3, 0.08)), 0.05


@dataclass(frozen=True, eq=False)
class SkyGrid:
    """The grid of a solver's image: ``axis`` by ``axis``, convolved with a Gaussian ``blur`` arcsec wide.

    That is the seeing's narrowest Gaussian. The ``rest`` of the seeing, if any, takes an image to ``target``,
    which covers ``r_max`` arcsec. ``brightness`` is the light there, with x along its major axis. Within
    ``r_max``, the light per logarithmic radius falls to the fraction ``falloff`` of its peak.
    """

    axis: Axis
    blur: float
    rest: Seeing | None
    target: Axis
    r_max: float
    brightness: Array
    falloff: float

    @property
    def steep(self) -> bool:
        """Whether the light falls off steeply within ``r_max``."""
        return self.falloff <= _STEPS[0][0]

    def observe(self, moment: Array, galaxy: Galaxy, sampling: Sampling) -> Array:
        """Each segment's flux and the integral of ``moment``, an image with x along the major axis."""
        if self.rest is not None:
            moment = blurred(moment, self.axis, self.target, self.rest)
        values, axis = np.empty((sampling.x.size, 2)), self.target
        frame = *galaxy.center, galaxy.position_angle
        _interpolate(self.brightness, moment, axis.core, axis.step, sampling.x, sampling.y, *frame, values)
        return sampling.integrate(values, axis.nodes, self.brightness[0])


@functools.lru_cache(maxsize=CACHED_TRACERS)
def sky_grid(tracer: tuple[GaussianMixture, ...], seeing: Seeing, r_max: float) -> SkyGrid:
    """The sky grid for this tracer and ``seeing``, out to ``r_max`` arcsec."""
    blur = seeing.widths[0]
    falloff = _light_falloff(tracer, blur, r_max)
    step = next((step for least, step in _STEPS if falloff > least), _FINEST_STEP)
    target = Axis.covering(r_max, 2 * seeing.resolution, step)
    rest, axis = None, target
    if len(seeing.widths) > 1:
        rest = Seeing(tuple(math.sqrt(width**2 - blur**2) for width in seeing.widths), seeing.fractions)
        axis = source_axis(target, seeing, 2 * blur)
    brightness = np.zeros((axis.size, axis.size))
    for mixture in tracer:
        q, squared = mixture.axis_ratio, mixture.widths**2
        _add_light(mixture.masses, squared / q + blur**2, squared * q + blur**2, axis.nodes, brightness)
    if rest is not None:
        brightness = blurred(brightness, axis, target, rest)
    return SkyGrid(axis, blur, rest, target, r_max, brightness, falloff)


def _light_falloff(tracer: tuple[GaussianMixture, ...], blur: float, r_max: float) -> float:
    """The minimum light per log radius along the minor axis, where an edge is steepest, over its peak."""
    radii, light = r_max * np.exp2(np.arange(-24, 1) / 2)[:, None], np.zeros(25)
    for mixture in tracer:
        q, squared = mixture.axis_ratio, mixture.widths**2
        minor, major = squared * q + blur**2, squared / q + blur**2
        centrals = mixture.masses / np.sqrt(minor * major)
        light += np.sum(centrals * radii**2 * np.exp(-0.5 * radii**2 / minor), axis=1)
    peaks = np.maximum.accumulate(light)
    return float(np.min(light / np.maximum(peaks, 1e-300))) if peaks[0] > 0 else 0.0


def source_axis(target: Axis, seeing: Seeing, core: float) -> Axis:
    """An axis, uniform within ``core`` arcsec, for the light that ``seeing`` scatters onto ``target``."""
    return Axis.covering(target.nodes[-1] + _TAILS * seeing.widths[-1], core, target.step)


def blurred(image: Array, source: Axis, target: Axis, seeing: Seeing) -> Array:
    """An image on ``source``, indexed (x, y), convolved with ``seeing`` and sampled on ``target``."""
    out = np.zeros((target.size, target.size))
    add_blurred(_blur_matrices(source, target, seeing), np.array(seeing.fractions), image, out)
    return out


@subroutine
def fill_gaussian(x: Array, variance: float, out: Array) -> None:
    """``exp(-x**2 / (2 variance))`` as a Taylor polynomial squared seven times, which vectorises."""
    rate = 0.5 / 128 / variance
    for i in range(x.size):
        s = rate * x[i] * x[i]
        t = -min(s, 0.4)
        tail = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))))
        e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * tail)))))
        e *= e
        e *= e
        e *= e
        e *= e
        e *= e
        e *= e
        out[i] = e * e if s < 0.4 else 0.0


@kernel(REALS, REALS, REALS, REALS, OUT_2D)
def _add_light(fluxes: Array, variances_x: Array, variances_y: Array, nodes: Array, out: Array) -> None:
    along_x, along_y = np.empty(nodes.size), np.empty(nodes.size)
    for k in range(fluxes.size):
        fill_gaussian(nodes, variances_x[k], along_x)
        fill_gaussian(nodes, variances_y[k], along_y)
        peak = fluxes[k] / (2 * math.pi * math.sqrt(variances_x[k] * variances_y[k]))
        for i in range(nodes.size):
            for j in range(nodes.size):
                out[i, j] += peak * along_x[i] * along_y[j]


@functools.lru_cache(maxsize=64)
def _blur_matrices(source: Axis, target: Axis, seeing: Seeing) -> Array:
    """For each Gaussian of the seeing, the matrix that convolves along one axis; stacked vertically."""
    x, matrices = target.nodes[:, None], []
    for width in seeing.widths:
        if width == 0:
            matrices.append(sum_rows(*source.stencil(x), source.size))
            continue
        ends = np.arcsinh((x + _TAILS * width * np.array([-1, 1])) / source.core)
        t, steps = np.linspace(ends[:, 0], ends[:, 1], 400, axis=1, retstep=True)
        points = source.core * np.sinh(t)
        weights = np.exp(-0.5 * ((points - x) / width) ** 2) * np.cosh(t) * steps[:, None]
        nodes, shares = source.stencil(points)
        shares *= weights[..., None] * source.core / (math.sqrt(2 * math.pi) * width)
        matrices.append(sum_rows(nodes, shares, source.size))
    return np.concatenate(matrices)


@kernel(REALS_2D, REALS, REALS_2D, OUT_2D, reorder_sums=True)
def add_blurred(matrices: Array, fractions: Array, image: Array, out: Array) -> None:
    """Add ``fraction * M @ image @ M.T`` for each of the matrices, which are stacked vertically."""
    size, row = out.shape[0], np.empty(image.shape[1])
    for p in range(fractions.size):
        for a in range(size):
            row[:] = 0
            for i in range(row.size):
                weight = fractions[p] * matrices[p * size + a, i]
                for j in range(row.size):
                    row[j] += weight * image[i, j]
            for b in range(size):
                total = 0.0
                for j in range(row.size):
                    total += matrices[p * size + b, j] * row[j]
                out[a, b] += total


@kernel(REALS_2D, REALS_2D, REAL, REAL, REALS, REALS, REAL, REAL, REAL, OUT_2D, reorder_sums=True)
def _interpolate(
    light: Array,
    moment: Array,
    core: float,
    step: float,
    x: Array,
    y: Array,
    center_x: float,
    center_y: float,
    angle: float,
    out: Array,
) -> None:
    """Both images at points of the sky, for a galaxy with this centre and position angle."""
    size = len(light) + BEFORE + 1
    both = np.empty(2 * size * size)  # with the mirror images in front, so that no stencil is folded
    for a in range(size):
        for b in range(size):
            i, j = max(a - BEFORE - 1, BEFORE - a), max(b - BEFORE - 1, BEFORE - b)
            both[2 * (a * size + b)], both[2 * (a * size + b) + 1] = light[i, j], moment[i, j]
    cos, sin = math.cos(angle), math.sin(angle)
    at_x = positions_on_axis(cos * (x - center_x) + sin * (y - center_y), core, step)
    at_y = positions_on_axis(cos * (y - center_y) - sin * (x - center_x), core, step)
    along_x, along_y = np.empty(POINTS), np.empty(POINTS)
    for n in range(x.size):
        fill_stencil(at_x[n] - int(at_x[n]), along_x)
        fill_stencil(at_y[n] - int(at_y[n]), along_y)
        total_light = total_moment = 0.0
        for a in range(POINTS):
            start = np.uint64(2 * ((int(at_x[n]) + a) * size + int(at_y[n])))  # unsigned: no wrap-around
            row_light = row_moment = 0.0
            for b in range(POINTS):
                row_light += along_y[b] * both[start + np.uint64(2 * b)]
                row_moment += along_y[b] * both[start + np.uint64(2 * b + 1)]
            total_light += along_x[a] * row_light
            total_moment += along_x[a] * row_moment
        out[n, 0], out[n, 1] = total_light, total_moment
