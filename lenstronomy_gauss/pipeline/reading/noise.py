"""An image's noise, measured from the image itself."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...mixture import Array
from ...pixels import block_sums

Mask = NDArray[np.bool_]
_UNCORRELATED = 3  # pixels: drizzling does not correlate pixels that are this far apart
_FAR = 6  # pixels: nor does interpolation to pixels that are three times finer
_MIN_PIXELS = 50  # needed to measure a scatter


def smoothed(image: Array, unmasked: Mask) -> Array:
    """The unmasked image smoothed by a Gaussian of one pixel, so that weights do not follow the noise."""
    total = ndimage.gaussian_filter(np.where(unmasked, image, 0.0), 1)
    return total / np.maximum(ndimage.gaussian_filter(unmasked.astype(float), 1), 1e-12)


def scatter(image: Array, unmasked: Mask, sigma: Array, step: int = _UNCORRELATED) -> float:
    """The rms noise in units of ``sigma``, in the image's fainter half. NaN if it has too few pixels."""
    light = smoothed(image, unmasked)
    faint = unmasked & (light <= np.median(light[unmasked]))
    return _robust_rms(_second_differences(image, unmasked, step)[faint] / sigma[faint])


def is_noiseless(image: Array, unmasked: Mask) -> bool:
    """Whether the image is smooth, as a simulation without noise is."""
    near, middle, far = (scatter(image, unmasked, np.ones_like(image), step) for step in (2, 4, 8))
    return not (near > 1e-6 * np.abs(image[unmasked]).max() and (middle < 3 * near or far < 2 * middle))


def wide_scatter(image: Array, unmasked: Mask, sigma: Array) -> float:
    """The `scatter` of sums over 4 x 4 pixels, which is near 1 for the noise map of a resampled image."""
    pixels, variances, counts = (block_sums(np.where(unmasked, each, 0), 4) for each in (image, sigma**2, 1))
    whole = counts == 16
    return scatter(pixels, whole, np.sqrt(np.where(whole, variances, 1)), 1) if whole.any() else np.nan


def correlation_length(image: Array, unmasked: Mask, sigma: Array, longest: int) -> int:
    """The pixels along a side that share their noise, up to ``longest``: 1 unless they were interpolated."""
    whole = scatter(image, unmasked, sigma, _FAR)
    if longest < 2 or not whole < 1.5 * scatter(image, unmasked, sigma, _FAR - 2):  # that is light, not noise
        return 1
    return next(
        (n for n in range(1, longest) if not scatter(image, unmasked, sigma, n) < 0.25 * whole), longest
    )


def light_above_sky(image: Array, unmasked: Mask) -> Array:
    """The objects' smoothed light, which is never negative."""
    light = smoothed(image, unmasked)
    return np.maximum(light - np.percentile(light[unmasked], 25), 0)


def estimate_noise(image: Array, unmasked: Mask, relative: Array) -> Array:
    """The sigma map, in the image's unit: ``relative`` times sqrt(a + b light), with a and b measured.

    Distant pixels give the normalisation, since drizzling correlates the noise of adjacent ones.
    """
    shape = relative * np.sqrt(poisson_factor(image, unmasked, relative))
    return shape * scatter(image, unmasked, shape)


def poisson_factor(image: Array, unmasked: Mask, relative: Array) -> Array:
    """The factor 1 + b light, by which the variance exceeds a multiple of ``relative**2``.

    Differences of adjacent pixels give b, since they hold the least of the galaxy's light.
    """
    differences = _second_differences(image, unmasked, 1) / relative
    light = light_above_sky(image, unmasked)
    known = np.isfinite(differences)
    order = np.argsort(light[known])
    ranked_light, ranked = light[known][order], differences[known][order]
    n_brightest = len(order) // 2
    sky_variance = _robust_rms(ranked[:n_brightest]) ** 2
    slopes, errors = [], []
    while n_brightest >= 2 * _MIN_PIXELS and sky_variance > 0:
        part = slice(-n_brightest, -(n_brightest // 2))  # bins halve in size as they brighten
        variance, level = _robust_rms(ranked[part]) ** 2, np.median(ranked_light[part])
        if level > 0 and variance > 0:
            slopes.append((variance / sky_variance - 1) / level)
            # The standard error of a variance that is estimated from the median absolute deviation.
            errors.append(3.5 * variance / sky_variance / np.sqrt(n_brightest / 2) / level)
        n_brightest //= 2
    weights = np.array(errors) ** -2.0
    significant = np.dot(weights, slopes) > 3 * np.sqrt(weights.sum())
    return 1 + light * (np.average(slopes, weights=weights) if significant else 0)


def _second_differences(image: Array, unmasked: Mask, step: int) -> Array:
    """Second differences along both axes, which cancel smooth light and keep white noise's variance."""
    differences = np.pad(np.where(unmasked, image, np.nan), step, constant_values=np.nan)
    for _ in range(2):
        differences = (differences[: -2 * step] - 2 * differences[step:-step] + differences[2 * step :]).T
    return differences / 6


def _robust_rms(values: Array) -> float:
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values))) if values.size >= _MIN_PIXELS else np.nan
