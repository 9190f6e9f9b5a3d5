"""A band's blur, noise map and whitening, as one operator from the sky to independent residuals."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from ..mixture import Array
from . import splines
from .blur import Blur
from .frame import Frame
from .noise import spectrum, whitening

_FREQUENCIES = 24
_MOST_REACH = 8  # pixels


@dataclass(frozen=True, eq=False)
class Columns:
    """Linear images beside the source, one in each row, as `Optics.columns` makes them.

    ``exact`` and ``rough`` are through the two operators, and ``back`` is the latter's transpose of
    ``rough``.
    """

    exact: Array
    rough: Array
    back: Array

    @functools.cached_property
    def normal(self) -> Array:
        return self.rough @ self.rough.T

    def __add__(self, other: "Columns") -> "Columns":
        exact, rough = np.vstack([self.exact, other.exact]), np.vstack([self.rough, other.rough])
        return Columns(exact, rough, np.hstack([self.back, other.back]))


class Optics:
    """The exact operator, and a rough one that is local: a short separable blur with the same spectrum.

    The rough one gives a sparse normal matrix, which preconditions the exact solution.

    Parameters
    ----------
    covariance
        Of the image over its noise map, by lag.
    supersampling
        Rays along a pixel's side.

    Attributes
    ----------
    traced
        The pixels through which rays go: those that count, and those near enough to be blurred into them.
    points
        ``x + iy`` of the rays, in arcsec.
    """

    def __init__(self, frame: Frame, covariance: Array, supersampling: int = 1) -> None:
        self.frame, self.covariance, self.supersampling = frame, covariance, supersampling
        self.taps = _taps(frame.psf.tobytes(), len(frame.psf), covariance.tobytes(), frame.resolution)
        self.traced = ndimage.maximum_filter(frame.unmasked, self.taps.size)
        offsets = (np.indices((supersampling,) * 2).reshape(2, -1) + 0.5) / supersampling - 0.5
        self.points = (frame.points[self.traced][:, None] + frame.step(*offsets)).ravel()
        self._whitening = whitening(frame.unmasked, frame.noise, covariance)
        self._transpose, self._scales = self._whitening.T.tocsr(), frame.unmasked / frame.noise
        self._unblur = Blur(frame.psf[::-1, ::-1], frame.image.shape)
        indexes = np.where(self.traced, np.cumsum(self.traced).reshape(self.traced.shape) - 1, -1)
        self.pixels, self.scales = splines.padded(indexes, self._scales, self.taps.size // 2)

    def whitened(self, image: Array) -> Array:
        """Of an image that is already blurred."""
        return self._whitening @ image.ravel()

    def blurred(self, brightness: Array) -> Array:
        """The image of a brightness in each traced pixel."""
        image = np.zeros(self.traced.shape)
        image[self.traced] = brightness
        return self.frame.blur(image)

    def back(self, residuals: Array) -> Array:
        """The transpose of `whitened` after `blurred`."""
        return self._unblur((self._transpose @ residuals).reshape(self.traced.shape))[self.traced]

    def columns(self, sharp: Array, blurred: Array) -> Columns:
        """From a stack of images, before the blur and after it."""
        rough = self._roughly_blurred(sharp) * self._scales
        back = self._roughly_blurred(rough * self._scales)[:, self.traced]
        exact = self._whitening @ blurred.reshape(len(blurred), self.traced.size).T
        return Columns(
            np.ascontiguousarray(exact.T), rough[:, self.frame.unmasked], np.ascontiguousarray(back.T)
        )

    def _roughly_blurred(self, images: Array) -> Array:
        return ndimage.correlate1d(
            ndimage.correlate1d(images, self.taps, 1, mode="constant"), self.taps, 2, mode="constant"
        )


@functools.lru_cache(maxsize=16)
def _taps(psf: bytes, size: int, covariance: bytes, resolution: float) -> Array:
    """A symmetric kernel along each axis, whose power at every frequency is nearest the whitened PSF's."""
    frequencies, lags = np.fft.fftfreq(_FREQUENCIES), math.isqrt(len(covariance) // 8)
    waves = np.exp(2j * np.pi * np.outer(frequencies, np.arange(size)))
    power = np.abs(waves @ np.frombuffer(psf).reshape(size, size) @ waves.T) ** 2
    power /= spectrum(np.frombuffer(covariance).reshape(lags, lags), _FREQUENCIES)
    offsets = np.arange(min(max(math.ceil(2.2 * resolution), 2), _MOST_REACH) + 1)
    cosines = np.cos(2 * np.pi * np.outer(frequencies, offsets)) * np.where(offsets, 2, 1)
    floor, weights = 1e-3 * power[0, 0], (0.1 + np.hypot(*np.meshgrid(frequencies, frequencies))) ** -0.75

    def misses(half: Array) -> Array:
        along = (cosines @ half) ** 2
        return (weights * np.log((np.outer(along, along) + floor) / (power + floor))).ravel()

    start = np.exp(-0.5 * (offsets / (0.8 * resolution)) ** 2)
    half = least_squares(misses, start * power[0, 0] ** 0.25 / (cosines[0] @ start), x_scale="jac").x
    return np.concatenate([half[:0:-1], half])
