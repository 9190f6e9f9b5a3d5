"""The light that is neither the galaxy's nor the found source's: neighbours, a second ring, or knots."""

import numpy as np
from scipy import ndimage

from ..diagnostics import Diagnostic
from ..imaging.frame import Frame
from ..mixture import Array

# The thresholds lie above all that 43 real lenses show: arcs over 85 degrees, and four knots.
_RING_DEGREES, _KNOTS = 100, 5
_SECTOR = 5  # degrees


class Unlensed:
    """What a lens of this ``center`` and ``radius`` leaves of a galaxy-subtracted frame.

    ``lensed`` is the image of its multiply imaged light, and ``residual`` that of the rest.
    """

    def __init__(self, frame: Frame, center: complex, radius: float, lensed: Array, residual: Array) -> None:
        self.frame, self.offsets, self.radius = frame, frame.points - center, radius
        self.width = max(1.3, frame.resolution)
        self.residual, self.lensed = (frame.significance(each, self.width) for each in (residual, lensed))

    @property
    def mask(self) -> np.ndarray:
        """The pixels to leave out of the fit."""
        unlensed = (self.residual > 0.7 * self.lensed) & (np.abs(self.offsets) > 0.25 * self.radius)
        seeds = unlensed & (self.residual > np.maximum(6, 1.5 * self.lensed))
        blobs = ndimage.binary_propagation(seeds, mask=unlensed & (self.residual > 2))
        return ndimage.binary_dilation(blobs, iterations=2)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The diagnostics of a second ring, and of knots that have no counter-images."""
        found = []
        degrees, radius = self._longest_ring()
        if degrees >= _RING_DEGREES:
            sentence = (
                f'arcs at {radius:.1f}" cover {degrees} degrees, and are not images of the fitted source'
            )
            found.append(Diagnostic("second_ring", sentence))
        on_ring = self.frame.unmasked & (np.abs(np.abs(self.offsets) / self.radius - 1) < 0.2)
        peaks = (self.residual == ndimage.maximum_filter(self.residual, 5)) & (
            self.residual > np.maximum(6, 0.15 * self.lensed)
        )
        if (count := np.count_nonzero(peaks & on_ring)) >= _KNOTS:
            found.append(Diagnostic("unmatched_knots", f"{count} knots on the ring have no counter-images"))
        return found

    def _longest_ring(self) -> tuple[int, float]:
        """The most degrees that tangential ridges cover at any radius off the ring, and that radius."""
        frame, residual = self.frame, self.residual * self.frame.unmasked
        outward = np.exp(1j * np.angle(self.offsets))
        step = np.tensordot(np.linalg.inv(frame.pixel_matrix), [outward.real, outward.imag], 1)[::-1]
        step *= 3.5 * self.width * frame.pixel
        beside = np.max(
            [
                ndimage.map_coordinates(residual, np.indices(residual.shape) + each, order=1)
                for each in (step, -step)
            ],
            axis=0,
        )
        ridges = (
            (residual > np.maximum(beside, 0) + 3) & (residual > 2 * beside) & (residual > 0.3 * self.lensed)
        )
        sectors, distances = np.angle(self.offsets[ridges], deg=True) // _SECTOR, np.abs(self.offsets[ridges])
        radii = self.radius * np.exp(np.r_[-0.7:-0.2:0.06, 0.22:0.93:0.06])
        covered = (
            (_SECTOR * np.unique(sectors[np.abs(distances / r - 1) < 0.12]).size, r)
            for r in radii[radii > 0.6]
        )
        return max(covered, default=(0, 0.0))
