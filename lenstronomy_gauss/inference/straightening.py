"""Coordinates in which a posterior over logarithms of amplitudes is nearly Gaussian.

The data are linear in the amplitudes, and their prior in the logarithms t. So the data hold sums of
amplitudes tightly, along valleys that curve in t. With t measured from the peak, C the covariance and G the
data's Hessian, the coordinates ``x + C G (exp(t) - 1 - t)`` are the amplitudes in the directions that the
data decide, and their logarithms in those that the prior does.
"""

from typing import NamedTuple

import numpy as np

from ..mixture import Array


class Straightening(NamedTuple):
    """The map to straightened coordinates, along the last axis. Without amplitudes it is the identity."""

    peak: Array
    """The log-amplitudes at the peak, which are the last entries of the vector."""
    mixing: Array
    """The columns of ``C G`` that belong to the log-amplitudes."""

    @classmethod
    def of(cls, vector: Array, covariance: Array, data_hessian: Array, count: int) -> "Straightening":
        first = vector.size - count
        return cls(vector[first:], covariance @ data_hessian[:, first:])

    def forward(self, vectors: Array) -> Array:
        offsets = self._offsets(vectors)
        return vectors + (np.expm1(offsets) - offsets) @ self.mixing.T

    def backward(self, straight: Array) -> Array:
        """The inverse of `forward`, for rows, by Newton's method. NaN where it finds none."""
        if not self.peak.size:
            return straight
        target, own = self._offsets(straight), self.mixing[-self.peak.size :]
        offsets, unsolved = np.zeros(target.shape), np.arange(len(target))
        for _ in range(25):
            now = offsets[unsolved]
            miss = now + (np.expm1(now) - now) @ own.T - target[unsolved]
            step = np.linalg.solve(self._slopes(now), miss[..., None])[..., 0]
            largest = np.abs(step).max(axis=1, keepdims=True)
            offsets[unsolved] -= step / np.maximum(largest, 1)
            if not (unsolved := unsolved[largest[:, 0] > 1e-7]).size:
                break
        offsets[unsolved] = np.nan
        return straight - (np.expm1(offsets) - offsets) @ self.mixing.T

    def log_jacobian(self, vectors: Array) -> Array:
        """The logarithm of the determinant of `forward`'s Jacobian."""
        return np.linalg.slogdet(self._slopes(self._offsets(vectors)))[1]

    def _offsets(self, vectors: Array) -> Array:
        return vectors[..., len(self.mixing) - self.peak.size :] - self.peak

    def _slopes(self, offsets: Array) -> Array:
        own = self.mixing[len(self.mixing) - self.peak.size :]
        return np.eye(self.peak.size) + own * np.expm1(offsets)[..., None, :]
