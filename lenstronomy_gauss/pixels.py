"""Pixel scales, PSF widths, and the binning of images and PSFs."""

import math
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from .mixture import Array


def side(matrix: Array) -> float:
    """The pixel scale of a pixel-to-angle matrix: the square root of a pixel's area."""
    return math.sqrt(abs(np.linalg.det(matrix)))


def resolution(psf: Array) -> float:
    """The standard deviation of a Gaussian with the PSF's noise-equivalent area, in pixels."""
    return float(psf.sum() / math.sqrt(4 * math.pi * np.sum(psf**2)))


def block_sums(image: np.ndarray, factor: int) -> Array:
    """The image summed in blocks of ``factor`` pixels a side. Incomplete blocks are dropped."""
    rows, columns = (size // factor for size in image.shape)
    return image[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor).sum(axis=(1, 3))


def rebinned(psf: Array, step: float, center: Any = None) -> Array:
    """The PSF's flux in pixels of ``step`` of its own, about ``center``, from a spline of its sums."""

    def matrix(size: int, middle: float, offsets: Array) -> Array:
        edges = np.arange(size + 1) - 0.5
        cumulative = make_interp_spline(edges, np.tri(size + 1, size, -1), 5 if size > 5 else 1)
        new_edges = middle + step * np.append(offsets - 0.5, offsets[-1] + 0.5)
        return np.diff(cumulative(np.clip(new_edges, edges[0], edges[-1])), axis=0).round(12)

    center = np.array(psf.shape) // 2 if center is None else center
    reach = math.ceil((max(*center, *(psf.shape - center - 1)) + 0.5) / step - 0.5 - 1e-9)
    rows, columns = (
        matrix(*each, np.arange(-reach, reach + 1)) for each in zip(psf.shape, center, strict=True)
    )
    kernel = rows @ psf @ columns.T
    return kernel / kernel.sum()


def binned_kernel(psf: Array, factor: int, max_radius: float = math.inf) -> Array:
    """The PSF rebinned about its centre to pixels ``factor`` times wider, out to ``max_radius`` of them."""
    old = np.arange(len(psf)) - len(psf) // 2
    radius = min(math.ceil((old[-1] + 0.5) / factor - 0.5), max_radius)
    overlap = np.clip((factor + 1) / 2 - np.abs(factor * np.arange(-radius, radius + 1)[:, None] - old), 0, 1)
    return overlap @ psf @ overlap.T
