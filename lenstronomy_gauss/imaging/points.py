"""Peaks that are as sharp as the PSF, such as a quasar's images, or sharper, as cosmic rays are."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..mixture import Array
from .frame import Frame

_SQUARE = np.ones((3, 3), bool)
_UNCLEANED = 4  # cosmic rays: an image with so many was never cleaned, so its other sharp peaks are suspect


class Peaks(NamedTuple):
    """Pixels that stand well above their surroundings.

    ``wings`` is the flux around each, relative to the PSF's: 1 for a point source. ``error`` is its error.
    """

    pixels: tuple[np.ndarray, ...]
    significance: Array
    contrast: Array
    wings: Array
    error: Array


def sharp_peaks(frame: Frame, image: Array) -> Peaks:
    """The image's peaks, each measured in a core, a ring and a background annulus."""
    inner = max(1.5, 1.4 * frame.resolution)
    reach = int(2.6 * inner)
    offsets = np.indices((2 * reach + 1,) * 2) - reach
    radii = np.hypot(*offsets)
    annulus = (radii > 2 * inner) & (radii < reach + 0.5)
    zones = radii < inner, (radii >= inner) & (radii < 1.6 * inner), annulus

    def around(values: Array, pixels: Any, zone: np.ndarray) -> Array:
        rows, columns = (pixels[axis][:, None] + reach + offsets[axis][zone] for axis in range(2))
        return np.pad(values, reach, mode="reflect")[rows, columns]

    def measured(values: Array, pixels: Any) -> tuple[Array, Array, Array]:
        core, ring, outside = (around(values, pixels, zone) for zone in zones)
        background = np.median(outside, axis=1)
        return core.mean(axis=1) - background, np.median(ring, axis=1) - background, background

    above = image - ndimage.grey_opening(ndimage.uniform_filter(image, 3), 2 * reach + 1)
    near_peak = above > 0.6 * ndimage.maximum_filter(above, 3)
    pixels = np.nonzero(frame.unmasked & (above > 5 * frame.noise) & near_peak)
    core, ring, background = measured(image, pixels)
    psf_core, psf_ring, _ = measured(np.pad(frame.psf, reach), np.full((2, 1), len(frame.psf) // 2 + reach))
    expected = np.maximum(core, 1e-100) * max(psf_ring[0] / psf_core[0], 1e-3)
    noise = np.median(around(frame.noise, pixels, zones[1]), axis=1)
    significance, contrast = core / noise * np.sqrt(zones[0].sum()), core / np.maximum(background, noise)
    ring_error = 2 * noise / np.sqrt(zones[1].sum())
    return Peaks(pixels, significance, contrast, ring / expected, ring_error / expected)


def cosmic_rays(frame: Frame, residual: Array) -> np.ndarray:
    """The pixels hit by cosmic rays, found in the galaxy-subtracted image."""
    peaks, hit = sharp_peaks(frame, residual), np.zeros(residual.shape, bool)
    hit[peaks.pixels] = (peaks.wings < 0.45) & (peaks.wings + 2.5 * peaks.error < 1) & (peaks.contrast > 1.5)
    if ndimage.label(ndimage.binary_dilation(hit))[1] >= _UNCLEANED:
        hit[peaks.pixels] = (peaks.wings < 1.5) & (peaks.significance > 6) & (peaks.contrast > 2)
    bright = residual - ndimage.median_filter(residual, 7) > 4 * frame.noise
    hit |= ndimage.binary_dilation(hit, _SQUARE, 1, bright)
    return ndimage.binary_dilation(hit, _SQUARE) | _hot_pixels(frame, residual)


def _hot_pixels(frame: Frame, residual: Array) -> np.ndarray:
    """Single hot or cold pixels, which differ from their neighbours by more than the PSF allows."""
    middle, psf = len(frame.psf) // 2 + 1, np.pad(frame.psf, 1)
    beside = np.median(psf[middle - 1 : middle + 2, middle - 1 : middle + 2]) / psf[middle, middle]
    median, noise = ndimage.median_filter(residual, 3), ndimage.median_filter(frame.noise, 3)
    rise = np.maximum(median - ndimage.median_filter(residual, 5), 0) + 0.7 * noise
    excess = residual - median
    highest = residual == ndimage.maximum_filter(residual, 3)
    hot = highest & (excess * beside > 2.5 * rise) & (excess > 6 * noise)
    return hot | (-excess > 8 * noise + np.abs(median))


def point_sources(frame: Frame) -> np.ndarray:
    """The positions ``x + iy`` of bright, unresolved peaks."""
    peaks = sharp_peaks(frame, frame.image - np.percentile(frame.image[frame.unmasked], 10))
    highest = frame.image == ndimage.maximum_filter(frame.image, 2 * round(1 + frame.resolution) + 1)
    bright = (peaks.significance > 50) & (peaks.contrast > 3)
    return frame.points[peaks.pixels][highest[peaks.pixels] & (peaks.wings < 2) & bright]
