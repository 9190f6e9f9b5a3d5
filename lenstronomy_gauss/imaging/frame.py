"""An image with its noise, PSF and coordinates."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..mixture import Array
from ..pixels import binned_kernel, block_sums, resolution, side
from .blur import Blur


@dataclass(frozen=True, eq=False)
class Frame:
    """One band's pixels.

    Attributes
    ----------
    image, noise
        The flux in each pixel, and its standard deviation.
    unmasked
        Whether each pixel is fitted.
    psf
        A kernel of odd size, on the same pixels.
    pixel_matrix, origin
        From steps in column and row to those in arcsec, and where the first pixel lies.
    """

    image: Array
    noise: Array
    unmasked: np.ndarray
    psf: Array
    pixel_matrix: Array
    origin: complex

    @property
    def pixel(self) -> float:
        """Its side, in arcsec."""
        return side(self.pixel_matrix)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """``x + iy`` of each pixel, in arcsec."""
        rows, columns = np.indices(self.image.shape)
        return self.origin + self.step(columns, rows)

    @functools.cached_property
    def blur(self) -> Blur:
        return Blur(self.psf, self.image.shape)

    @property
    def resolution(self) -> float:
        """The standard deviation of a Gaussian as sharp as the PSF, in pixels."""
        return resolution(self.psf)

    def step(self, columns: ArrayLike, rows: ArrayLike) -> np.ndarray:
        """A step in pixels, as ``x + iy`` in arcsec."""
        along_row, along_column = self.pixel_matrix[0] + 1j * self.pixel_matrix[1]
        return along_row * np.asarray(columns) + along_column * np.asarray(rows)

    def significance(self, image: Array, width: float) -> Array:
        """Signal over noise of a Gaussian blob of that width, in pixels, about each pixel."""
        weights = self.unmasked / self.noise**2
        signal = ndimage.gaussian_filter(image * weights, width, mode="constant")
        variance = ndimage.gaussian_filter(weights, width / math.sqrt(2), mode="constant")
        return signal / np.sqrt(np.maximum(variance, 1e-6 * variance.max()) / (4 * math.pi * width**2))

    def significant(self, image: Array) -> Array:
        """Its positive light, a little smoothed, where that stands out of the noise."""
        smooth = ndimage.gaussian_filter(image * self.unmasked, 0.8)
        return np.maximum(smooth, 0) * np.clip((self.significance(image, 1.2) - 2) / 3, 0, 1)

    def cropped(self, margin: int) -> tuple["Frame", tuple[slice, ...]]:
        """The box around the pixels that count, with so many to spare; and where it lies."""
        rows, columns = box = ndimage.find_objects(
            ndimage.maximum_filter(self.unmasked, 2 * margin + 1).astype(int)
        )[0]
        origin = complex(self.origin + self.step(columns.start, rows.start))
        return Frame(
            self.image[box], self.noise[box], self.unmasked[box], self.psf, self.pixel_matrix, origin
        ), box

    def binned(self, factor: int) -> "Frame":
        """With pixels so many times as wide. One counts if more than half of its parts do."""
        if factor == 1:
            return self
        share = block_sums(self.unmasked, factor) / factor**2
        image, variance = (block_sums(each * self.unmasked, factor) for each in (self.image, self.noise**2))
        unmasked, share = share > 0.5, np.maximum(share, 1 / factor**2)
        noise = np.where(unmasked, np.sqrt(variance) / share, factor * np.median(self.noise))
        origin = complex(self.origin + self.step((factor - 1) / 2, (factor - 1) / 2))
        psf = binned_kernel(self.psf, factor)
        return Frame(image / share, noise, unmasked, psf, factor * self.pixel_matrix, origin)
