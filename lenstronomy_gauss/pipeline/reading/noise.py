"""An image's noise, measured from the image itself."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...mixture import Array

Mask = NDArray[np.bool_]
_UNCORRELATED = 3  # pixels: drizzling does not correlate pixels that are this far apart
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
    near, far = (scatter(image, unmasked, np.ones_like(image), step) for step in (2, 4))
    return not (near > 1e-6 * np.abs(image[unmasked]).max() and far < 3 * near)


def estimate_noise(image: Array, unmasked: Mask, relative: Array) -> Array:
    """The sigma map, in the image's unit: ``relative`` times sqrt(a + b light), with a and b measured.

    Differences of adjacent pixels give b / a, since they hold the least of the galaxy's light. Those of
    distant pixels give the normalisation, since drizzling correlates the noise of adjacent ones.
    """
    differences = _second_differences(image, unmasked, 1) / relative
    light = smoothed(image, unmasked)
    light = np.maximum(light - np.percentile(light[unmasked], 25), 0)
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
    slope = np.average(slopes, weights=weights) if significant else 0
    shape = relative * np.sqrt(1 + light * slope)
    return shape * scatter(image, unmasked, shape)


def _second_differences(image: Array, unmasked: Mask, step: int) -> Array:
    """Second differences along both axes, which cancel smooth light and keep white noise's variance."""
    differences = np.pad(np.where(unmasked, image, np.nan), step, constant_values=np.nan)
    for _ in range(2):
        differences = (differences[: -2 * step] - 2 * differences[step:-step] + differences[2 * step :]).T
    return differences / 6


def _robust_rms(values: Array) -> float:
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values))) if values.size >= _MIN_PIXELS else np.nan
