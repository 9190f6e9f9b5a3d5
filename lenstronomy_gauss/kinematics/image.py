"""Images that are even about both axes of a galaxy, tabulated on one quadrant: blur them, and add them up."""

import functools
import math

import numpy as np

from ..compiled import OUT_2D, REAL, REALS, REALS_2D, kernel
from ..mixture import Array
from .galaxy import Galaxy
from .interpolation import BEFORE, POINTS, Axis, fill_stencil, positions_on_axis, sum_rows
from .observation import Sampling
from .seeing import Seeing

_TAILS = 6.0  # standard deviations of a Gaussian that a convolution follows
# How far the light per logarithmic radius may fall, and the step that follows its edge down to there.
_STEPS, _FINEST_STEP = ((2e-2, 0.12), (3e-4, 0.08)), 0.05


def observed_axis(galaxy: Galaxy, seeing: Seeing, reach: float) -> Axis:
    """The axis that resolves the galaxy behind ``seeing``, out to ``reach`` arcsec.

    Light that ends inside the field has a steep edge, steepest on the minor axis, which takes more nodes.
    """
    radii, light = reach * np.exp2(np.arange(-24, 1) / 2)[:, None], np.zeros(25)
    for _, mixture in galaxy.light:
        q, squared, blur = mixture.axis_ratio, mixture.widths**2, seeing.widths[0] ** 2
        minor, major = squared * q + blur, squared / q + blur
        centrals = mixture.masses / np.sqrt(minor * major)
        light += np.sum(centrals * radii**2 * np.exp(-0.5 * radii**2 / minor), axis=1)
    peaks = np.maximum.accumulate(light)
    fallen = np.min(light / np.maximum(peaks, 1e-300)) if peaks[0] > 0 else 0.0
    step = next((step for least, step in _STEPS if fallen > least), _FINEST_STEP)
    return Axis.reaching(reach, 2 * seeing.resolution, step)


def source_axis(target: Axis, seeing: Seeing, core: float) -> Axis:
    """An axis, even within ``core`` arcsec, with the light that ``seeing`` scatters onto ``target``."""
    return Axis.reaching(target.nodes[-1] + _TAILS * seeing.widths[-1], core, target.step)


def blurred(images: Array, source: Axis, target: Axis, seeing: Seeing) -> Array:
    """Images on ``source``, indexed (x, y), convolved with ``seeing`` and sampled on ``target``."""
    matrices, out = _blur_matrices(source, target, seeing), np.zeros((len(images), target.size, target.size))
    for image, result in zip(images, out, strict=True):
        _add_blurred(matrices, np.array(seeing.fractions), image, result)
    return out


def integrate(images: Array, axis: Axis, galaxy: Galaxy, sampling: Sampling) -> Array:
    """Per segment, the integrals of two images: the brightness, and that times the second moment."""
    (center_x, center_y), angle = galaxy.center, galaxy.position_angle
    dx, dy, cos, sin = sampling.x - center_x, sampling.y - center_y, math.cos(angle), math.sin(angle)
    values = np.empty((dx.size, 2))
    _interpolate(*images, axis.core, axis.step, cos * dx + sin * dy, cos * dy - sin * dx, values)
    return sampling.integrate(values, axis.nodes, images[0, 0])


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
def _add_blurred(matrices: Array, fractions: Array, image: Array, out: Array) -> None:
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


@kernel(REALS_2D, REALS_2D, REAL, REAL, REALS, REALS, OUT_2D)
def _interpolate(
    light: Array, moment: Array, core: float, step: float, x: Array, y: Array, out: Array
) -> None:
    along_x, along_y = np.empty(POINTS), np.empty(POINTS)
    at_x, at_y = positions_on_axis(x, core, step), positions_on_axis(y, core, step)
    for n in range(x.size):
        fill_stencil(at_x[n] - int(at_x[n]), along_x)
        fill_stencil(at_y[n] - int(at_y[n]), along_y)
        first_x, first_y = int(at_x[n]) - 1 - BEFORE, int(at_y[n]) - 1 - BEFORE
        out[n, 0] = out[n, 1] = 0.0
        for a in range(POINTS):
            i = max(first_x + a, -1 - first_x - a)
            row_light = row_moment = 0.0
            for b in range(POINTS):
                j = max(first_y + b, -1 - first_y - b)
                row_light += along_y[b] * light[i, j]
                row_moment += along_y[b] * moment[i, j]
            out[n, 0] += along_x[a] * row_light
            out[n, 1] += along_x[a] * row_moment
