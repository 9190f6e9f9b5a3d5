"""Noise that is correlated between neighbouring pixels, as drizzling leaves it."""

import numpy as np
from scipy import ndimage, sparse

from ..mixture import Array

REACH = 2  # pixels: each is regressed on the twelve earlier ones that lie so near
_LAGS = 2 * REACH
_EARLIER = np.argwhere(np.ones((2 * REACH + 1,) * 2))[: 2 * REACH * (REACH + 1)] - REACH
WHITE = np.pad([[1.0]], _LAGS)
_FEWEST = 200  # pixels, to measure anything on
_FLOOR = 0.03  # of the variance: no frequency is trusted to be quieter


def covariances(residuals: Array, quiet: np.ndarray) -> Array:
    """Of an image over its noise map, by lag, measured on the ``quiet`` pixels.

    Outliers are left out. So is what all pixels within `_LAGS` share, which is a misfit and not noise.
    """
    if quiet.sum() < _FEWEST:
        return WHITE
    spread = 1.4826 * np.median(np.abs(residuals[quiet]))
    quiet = quiet & ~ndimage.binary_dilation(np.abs(residuals) > 4.5 * spread)
    if quiet.sum() < _FEWEST or spread < 1e-3:  # as in a mock with no noise
        return WHITE
    products, pairs = (_autocorrelation(each) for each in (residuals * quiet, quiet.astype(float)))
    found = products / np.maximum(pairs, 1)
    lag = np.hypot(*np.indices(found.shape) - _LAGS)
    error = np.sqrt(np.sum(found**2) / np.maximum(pairs, 1))
    found -= max(np.median((found - error)[lag > _LAGS - 1]), 0)
    # Drizzling ties pixels within two of each other. Those lags are kept if the nearest are clearly tied.
    near = np.abs(np.indices(found.shape) - _LAGS).max(axis=0) <= REACH
    correlated = (found > 4 * error)[lag == 1].any()
    found = np.where(
        near & correlated, found, found * np.clip(1 - (2.5 * error / np.where(found, found, 1)) ** 2, 0, 1)
    )
    lowest = spectrum(found, 32).min()
    found[_LAGS, _LAGS] += max(_FLOOR * found[_LAGS, _LAGS] - lowest, 0)
    return found


def spectrum(covariance: Array, size: int) -> Array:
    """The noise's power at each frequency of a square of that size."""
    waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(size), np.arange(-_LAGS, _LAGS + 1)))
    return (waves @ covariance @ waves.T).real


def smoothed_variance(covariance: Array, width: float) -> float:
    """That of the noise smoothed by a Gaussian of that width in pixels, over that of white noise."""
    lags = np.hypot(*np.indices(covariance.shape) - _LAGS)
    return float(np.sum(covariance * np.exp(-((lags / (2 * width)) ** 2))))


def whitening(unmasked: np.ndarray, noise: Array, covariance: Array) -> sparse.csr_array:
    """The matrix from a flattened image to independent unit residuals, one for each pixel that counts.

    Each is what a pixel's earlier neighbours do not predict, of those that count.
    """
    rows, columns = np.nonzero(unmasked)
    offsets = np.vstack([_EARLIER, [0, 0]])
    neighbours = (rows[:, None] + offsets[:, 0], columns[:, None] + offsets[:, 1])
    present = np.pad(unmasked, REACH)[neighbours[0] + REACH, neighbours[1] + REACH]
    _, first, pattern = np.unique(present @ 2 ** np.arange(len(offsets)), True, True)
    both = present[first, :, None] & present[first, None, :]
    joint = covariance[tuple(np.moveaxis(offsets[:, None] - offsets + _LAGS, 2, 0))]
    precision = np.linalg.inv(np.where(both, joint, np.eye(len(offsets))))[:, -1]
    weights = (precision / np.sqrt(precision[:, -1:]))[pattern]
    used = present & (weights != 0)
    pixels = (neighbours[0] * unmasked.shape[1] + neighbours[1])[used]
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    return sparse.csr_array(
        (weights[used] / noise.ravel()[pixels], pixels, starts), (rows.size, unmasked.size)
    )


def _autocorrelation(image: Array) -> Array:
    shape = [size + _LAGS for size in image.shape]
    circular = np.fft.irfft2(np.abs(np.fft.rfft2(image, shape, (0, 1))) ** 2, shape, (0, 1))
    return np.roll(circular, _LAGS, (0, 1))[: 2 * _LAGS + 1, : 2 * _LAGS + 1]
