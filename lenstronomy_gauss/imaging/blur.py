"""Convolution with a pixelated PSF."""

import numpy as np
from scipy import fft

from ..mixture import Array


class Blur:
    """FFT convolution of images of one shape. They are padded by half the kernel, which is all that wraps."""

    def __init__(self, kernel: Array, shape: tuple[int, ...]) -> None:
        sizes = zip(shape, kernel.shape, strict=True)
        self._padded = [fft.next_fast_len(max(n + k // 2, k), real=True) for n, k in sizes]
        self._spectrum = fft.rfft2(np.asarray(kernel, float), self._padded)
        self._corner = [(k - 1) // 2 for k in kernel.shape]

    def __call__(self, image: Array) -> Array:
        (height, width), (top, left) = self._padded, self._corner
        spectrum = fft.fft(fft.rfft(image, width), height, axis=0, overwrite_x=True)
        spectrum *= self._spectrum
        rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[top : top + image.shape[0]]
        return fft.irfft(rows, width)[:, left : left + image.shape[1]]
