"""An image's noise, measured from the image itself."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...mixture import Array

Mask = NDArray[np.bool_]
_UNCORRELATED = 3  # pixels: drizzling does not tie pixels that lie this far apart
_FEWEST = 50  # pixels that give a scatter


def smoothed(image: Array, usable: Mask) -> Array:
    """The usable pixels' mean under a Gaussian of one pixel, so that weights do not follow the noise."""
    total = ndimage.gaussian_filter(np.where(usable, image, 0.0), 1)
    return total / np.maximum(ndimage.gaussian_filter(usable.astype(float), 1), 1e-12)


def scatter(image: Array, usable: Mask, sigma: Array, step: int = _UNCORRELATED) -> float:
    """A pixel's scatter in units of ``sigma``, in the image's fainter half. NaN if too few pixels tell."""
    light = smoothed(image, usable)
    faint = usable & (light <= np.median(light[usable]))
    return _robust_rms(_roughness(image, usable, step)[faint] / sigma[faint])


def is_noiseless(image: Array, usable: Mask) -> bool:
    """Whether the image is smooth, as a simulation without noise is."""
    near, far = (scatter(image, usable, np.ones_like(image), step) for step in (2, 4))
    return not (near > 1e-6 * np.abs(image[usable]).max() and far < 3 * near)


def estimate_noise(image: Array, usable: Mask, relative: Array) -> Array:
    """The sigma map, in the image's unit: ``relative`` times sqrt(a + b light), with a and b measured.

    Next neighbours give b / a, since the least of the galaxy leaks into their differences. Distant ones give
    the level, since drizzling hides noise from the near ones.
    """
    light, rough = smoothed(image, usable), _roughness(image, usable, 1) / relative
    light = np.maximum(light - np.percentile(light[usable], 25), 0)
    known = np.isfinite(rough)
    order = np.argsort(light[known])
    ranked_light, ranked = light[known][order], rough[known][order]
    sky, slopes, errors = _robust_rms(ranked[: len(order) // 2]) ** 2, [], []
    left = len(order) // 2
    while left >= 2 * _FEWEST and sky > 0:  # bins of the brighter half of the pixels that are left
        part = slice(-left, -(left // 2))
        variance, level = _robust_rms(ranked[part]) ** 2, np.median(ranked_light[part])
        if level > 0 and variance > 0:
            slopes.append((variance / sky - 1) / level)
            errors.append(3.5 * variance / sky / np.sqrt(left / 2) / level)  # that of a median's square
        left //= 2
    weights = np.array(errors) ** -2.0
    significant = np.dot(weights, slopes) > 3 * np.sqrt(weights.sum())
    shape = relative * np.sqrt(1 + light * (np.average(slopes, weights=weights) if significant else 0))
    return shape * scatter(image, usable, shape)


def _roughness(image: Array, usable: Mask, step: int) -> Array:
    """Second differences along both axes, which cancel smooth light and keep white noise's variance."""
    rough = np.pad(np.where(usable, image, np.nan), step, constant_values=np.nan)
    for _ in range(2):
        rough = (rough[: -2 * step] - 2 * rough[step:-step] + rough[2 * step :]).T
    return rough / 6


def _robust_rms(values: Array) -> float:
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values))) if values.size >= _FEWEST else np.nan
