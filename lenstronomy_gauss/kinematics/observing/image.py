"""Images that are even about both axes of a galaxy, tabulated on one quadrant: blur them, and add them up."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...compiled import OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ...mixture import Array, GaussianMixture
from ..galaxy import KEPT_TRACERS, Galaxy
from ..numerics.interpolation import BEFORE, POINTS, Axis, fill_stencil, positions_on_axis, sum_rows
from .observation import Sampling
from .seeing import Seeing

_TAILS = 6.0  # standard deviations of a Gaussian that a convolution follows
# How far the light per logarithmic radius may fall, and the step that follows its edge down to there.
_STEPS, _FINEST_STEP = ((2e-2, 0.12), (2e-3, 0.08)), 0.05


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where a solver draws a galaxy: on ``axis`` by ``axis``, behind a Gaussian ``blur`` arcsec wide.

    That is the seeing's narrowest Gaussian. The ``rest`` of the seeing, if any, takes an image to ``target``,
    which covers ``reach`` arcsec. ``brightness`` is the light there, with x along its major axis. Within that
    reach, the light per logarithmic radius has ``fallen`` to this share of its peak.
    """

    axis: Axis
    blur: float
    rest: Seeing | None
    target: Axis
    reach: float
    brightness: Array
    fallen: float

    @property
    def steep(self) -> bool:
        """Whether the light ends within reach."""
        return self.fallen <= _STEPS[0][0]

    def observe(self, moment: Array, galaxy: Galaxy, sampling: Sampling) -> Array:
        """Per segment, the flux and the integral of ``moment``, an image with x along the major axis."""
        if self.rest is not None:
            moment = blurred(moment, self.axis, self.target, self.rest)
        values, axis = np.empty((sampling.x.size, 2)), self.target
        frame = *galaxy.center, galaxy.position_angle
        _interpolate(self.brightness, moment, axis.core, axis.step, sampling.x, sampling.y, *frame, values)
        return sampling.integrate(values, axis.nodes, self.brightness[0])


@functools.lru_cache(maxsize=KEPT_TRACERS)
def canvas(tracer: tuple[GaussianMixture, ...], seeing: Seeing, reach: float) -> Canvas:
    """The canvas for this light behind ``seeing``, out to ``reach`` arcsec."""
    blur = seeing.widths[0]
    fallen = _fallen(tracer, blur, reach)
    step = next((step for least, step in _STEPS if fallen > least), _FINEST_STEP)
    target = Axis.reaching(reach, 2 * seeing.resolution, step)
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
    return Canvas(axis, blur, rest, target, reach, brightness, fallen)


def _fallen(tracer: tuple[GaussianMixture, ...], blur: float, reach: float) -> float:
    """The least light per logarithmic radius on the minor axis, where an edge is steepest, over its peak."""
    radii, light = reach * np.exp2(np.arange(-24, 1) / 2)[:, None], np.zeros(25)
    for mixture in tracer:
        q, squared = mixture.axis_ratio, mixture.widths**2
        minor, major = squared * q + blur**2, squared / q + blur**2
        centrals = mixture.masses / np.sqrt(minor * major)
        light += np.sum(centrals * radii**2 * np.exp(-0.5 * radii**2 / minor), axis=1)
    peaks = np.maximum.accumulate(light)
    return float(np.min(light / np.maximum(peaks, 1e-300))) if peaks[0] > 0 else 0.0


def source_axis(target: Axis, seeing: Seeing, core: float) -> Axis:
    """An axis, even within ``core`` arcsec, with the light that ``seeing`` scatters onto ``target``."""
    return Axis.reaching(target.nodes[-1] + _TAILS * seeing.widths[-1], core, target.step)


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
    """For each Gaussian of the seeing, the matrix that convolves along one axis; stacked row upon row."""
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
    """Add ``fraction * M @ image @ M.T`` for each of the matrices, which are stacked row upon row."""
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
