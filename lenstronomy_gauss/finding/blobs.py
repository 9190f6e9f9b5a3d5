"""The separate objects in a galaxy-subtracted image, and whether each is shaped like an arc."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.morphology import h_maxima
from skimage.segmentation import watershed

from ..imaging.frame import Frame
from ..imaging.galaxy import first_light
from ..mixture import Array, GaussianMixture

_PEAK, _EDGE = 4.5, 2.5  # in sigma: the least peak of a blob, and the isophote that bounds it
_SADDLE = 0.6  # of a peak's height: a higher saddle joins it to a brighter peak
_ARC_ELONGATION = 2.3
_STEP = 0.55  # between the Gaussians of a neighbour, in ln(width)


class Blob(NamedTuple):
    """One object.

    Attributes
    ----------
    center
        The position ``x + iy`` of its peak, in arcsec.
    flux, significance
        Its flux above the faintest isophote, and the signal-to-noise ratio of its peak.
    size
        The rms radius of that flux, in arcsec.
    along, across
        The rms extents of its brighter half, around the lens galaxy and away from it.
    """

    center: complex
    flux: float
    significance: float
    size: float
    along: float
    across: float

    @property
    def is_arc(self) -> bool:
        return self.along > _ARC_ELONGATION * self.across

    @property
    def arc_significance(self) -> float:
        """Roughly the signal-to-noise ratio of its whole length, if it is at all arc-like; or else 0."""
        elongation = self.along / self.across
        return self.significance * math.sqrt(elongation) * (elongation > 0.85 * _ARC_ELONGATION)

    def as_light(self, frame: Frame) -> GaussianMixture:
        """Round Gaussians that could make up this blob."""
        narrowest = 0.5 * frame.resolution * frame.pixel
        widest = max(2.7 * self.size, 6 * narrowest)
        count = 1 + math.ceil(math.log(widest / narrowest) / _STEP)
        return first_light(np.geomspace(narrowest, widest, count), self.center)


def blobs(frame: Frame, center: complex, deblended: bool = True) -> list[Blob]:
    """The blobs of a frame whose galaxy, at ``center``, is subtracted. The brightest come first.

    Unless they are ``deblended``, the knots of an arc make one blob, whose shape is that of all its light.
    """
    width = max(1.2, frame.resolution)
    significance = frame.significance(frame.image, width)
    inside = (significance > _EDGE) & frame.unmasked
    smooth = np.maximum(ndimage.gaussian_filter(frame.image * frame.unmasked, width), 0) * inside
    if not smooth.any():
        return []
    logarithm = np.log(np.maximum(smooth, 0.1 * smooth[smooth > 0].min()))
    peaks = ndimage.label(h_maxima(logarithm, -math.log(_SADDLE)) * (significance > _PEAK))[0]
    labels = watershed(-smooth, peaks, mask=inside) if deblended else ndimage.label(inside)[0]
    found = []
    for label in np.unique(labels[peaks > 0]):
        points, light = frame.points[labels == label], smooth[labels == label]
        peak, bright = points[light.argmax()], light > (0.4 if deblended else 0) * light.max()
        turned = (points[bright] - center) * np.exp(-1j * np.angle(peak - center))
        along, across = (
            _rms(abs(peak - center) * np.angle(turned), light[bright]),
            _rms(abs(turned), light[bright]),
        )
        flux, best = float(light.sum()), float(significance[labels == label].max())
        found.append(
            Blob(complex(peak), flux, best, _rms(points, light), along, max(across, frame.pixel / 2))
        )
    return sorted(found, key=lambda blob: -blob.flux)


def _rms(values: np.ndarray, weights: Array) -> float:
    return math.sqrt(np.average(np.abs(values - np.average(values, weights=weights)) ** 2, weights=weights))
