"""Convolution with a pixelated PSF."""

import numpy as np
from scipy import fft

from ..mixture import Array


class Blur:
    """FFT convolution of images of one shape. They are padded by half the kernel, which is all that wraps.

    With a stack of kernels, a stack of images gives the sum of their convolutions, and one image gives each.
    """

    def __init__(self, kernel: Array, shape: tuple[int, ...]) -> None:
        sizes = zip(shape, kernel.shape[-2:], strict=True)
        self._padded = [fft.next_fast_len(max(n + k // 2, k), real=True) for n, k in sizes]
        self._spectrum = fft.rfft2(np.asarray(kernel, float), self._padded)
        self._corner = [(k - 1) // 2 for k in kernel.shape[-2:]]

    def __call__(self, image: Array) -> Array:
        (height, width), (top, left) = self._padded, self._corner
        spectrum = fft.fft(fft.rfft(image, width), height, axis=-2, overwrite_x=True) * self._spectrum
        spectrum = spectrum.sum(axis=0) if image.ndim == 3 else spectrum
        rows = fft.ifft(spectrum, axis=-2, overwrite_x=True)[..., top : top + image.shape[-2], :]
        return fft.irfft(rows, width)[..., left : left + image.shape[-1]]
