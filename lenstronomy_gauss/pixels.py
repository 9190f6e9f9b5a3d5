"""Pixel scales, PSF widths, and the binning of images and PSFs."""

import math

import numpy as np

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


def binned_kernel(psf: Array, factor: int, max_radius: float = math.inf) -> Array:
    """The PSF rebinned about its centre to pixels ``factor`` times wider, out to ``max_radius`` of them."""
    old = np.arange(len(psf)) - len(psf) // 2
    radius = min(math.ceil((old[-1] + 0.5) / factor - 0.5), max_radius)
    overlap = np.clip((factor + 1) / 2 - np.abs(factor * np.arange(-radius, radius + 1)[:, None] - old), 0, 1)
    return overlap @ psf @ overlap.T
