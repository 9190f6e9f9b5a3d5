"""An image with its noise, PSF and coordinates."""

import functools
import math
from dataclasses import dataclass, replace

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
        The matrix from steps in column and row to arcsec, and the position of the first pixel.
    subpixel_psfs
        If the PSF is oversampled, such a kernel for a point in each part of a pixel, column by column.
    """

    image: Array
    noise: Array
    unmasked: np.ndarray
    psf: Array
    pixel_matrix: Array
    origin: complex
    subpixel_psfs: Array | None = None

    @property
    def pixel(self) -> float:
        """The pixel scale, in arcsec."""
        return side(self.pixel_matrix)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The position ``x + iy`` of each pixel, in arcsec."""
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

    def pixels_at(self, points: np.ndarray) -> Array:
        """The rows and the columns of points ``x + iy``."""
        offsets = points - self.origin
        return np.tensordot(np.linalg.inv(self.pixel_matrix), [offsets.real, offsets.imag], 1)[::-1]

    def covers(self, point: complex) -> bool:
        """Whether an unmasked pixel lies within 1 arcsec of that point."""
        return bool((np.abs(self.points - point)[self.unmasked] < 1).any())

    def significance(self, image: Array, width: float) -> Array:
        """The signal-to-noise ratio at each pixel, for a Gaussian matched filter of that width in pixels."""
        weights = self.unmasked / self.noise**2
        signal = ndimage.gaussian_filter(image * weights, width, mode="constant")
        variance = ndimage.gaussian_filter(weights, width / math.sqrt(2), mode="constant")
        return signal / np.sqrt(np.maximum(variance, 1e-6 * variance.max()) / (4 * math.pi * width**2))

    def significant(self, image: Array) -> Array:
        """The image's positive light, slightly smoothed, where it is significant."""
        smooth = ndimage.gaussian_filter(image * self.unmasked, 0.8)
        return np.maximum(smooth, 0) * np.clip((self.significance(image, 1.2) - 2) / 3, 0, 1)

    def cropped(self, margin: int) -> tuple["Frame", tuple[slice, ...]]:
        """The frame cut to its unmasked pixels and a margin, and the slices that cut it."""
        grown = ndimage.maximum_filter(self.unmasked, 2 * margin + 1)
        rows, columns = box = ndimage.find_objects(grown.astype(int))[0]
        origin = complex(self.origin + self.step(columns.start, rows.start))
        image, noise, unmasked = self.image[box], self.noise[box], self.unmasked[box]
        return replace(self, image=image, noise=noise, unmasked=unmasked, origin=origin), box

    def binned(self, factor: int) -> "Frame":
        """The frame binned by a factor. A bin is unmasked if more than half of its pixels are."""
        if factor == 1:
            return self
        share = block_sums(self.unmasked, factor) / factor**2
        image, variance = (block_sums(each * self.unmasked, factor) for each in (self.image, self.noise**2))
        unmasked, share = share > 0.5, np.maximum(share, 1 / factor**2)
        noise = np.where(unmasked, np.sqrt(variance) / share, factor * np.median(self.noise))
        origin = complex(self.origin + self.step((factor - 1) / 2, (factor - 1) / 2))
        psf = binned_kernel(self.psf, factor)
        return Frame(image / share, noise, unmasked, psf, factor * self.pixel_matrix, origin)
