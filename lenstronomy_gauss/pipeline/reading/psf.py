"""A user's PSF, centred, freed of its sky, and resampled to the image's pixels."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...files import Refusal
from ...mixture import Array
from ...pixels import rebinned, resolution, side
from .coordinates import SCALE_TOLERANCE, positive, stated_matrix, stated_scale
from .image_files import Plane

_FACTOR_KEYWORDS = ("point_source_supersampling_factor", "OVERSAMP", "OVERSAMX", "OVERSAMY")
_NARROWEST = 4  # of the image's pixels, for a PSF that is resampled
_MOST_SKY = 0.02  # of the PSF's flux


class Kernels(NamedTuple):
    """The image of a point source on the image's pixels and, if it was oversampled, on half-pixels."""

    psf: Array
    fine_psf: Array | None = None


def read_psf(plane: Plane, pixel_scale: float, oversampling: float | None, notes: list[str]) -> Kernels:
    """Odd, square, centred kernels whose sum is 1. Sentences on what was done are added to ``notes``."""
    psf = plane.values
    if psf.ndim != 2 or not np.isfinite(psf).all() or not psf.sum() > 0:
        raise Refusal(
            f"{plane.label} must be an image with no NaN and a positive sum: correct it, or give another"
        )
    if psf.size > 25 and psf.max() < 1.1 * np.median(psf):
        raise Refusal(f"{plane.label} is flat: give the image of a star, or a model of one")
    factor = _oversampling(plane, pixel_scale, oversampling)
    if sky := pedestal(psf):
        notes.append(f"A sky of {sky / psf.max():.2g} of its peak was subtracted from the PSF.")
        psf = psf - sky * (psf != 0)
    center = _center(psf, factor, plane.label)
    if factor == 1:
        if np.any(center % 1):
            notes.append("The PSF was centred between pixels, and was shifted by half a pixel.")
        return Kernels(rebinned(psf, 1, center))
    if factor < 0.25 or (factor < 1 and resolution(psf) < 1):
        raise Refusal(
            f"{plane.label} has pixels of {pixel_scale / factor:.4g} arcsec, too coarse for the image's "
            f"{pixel_scale:.4g}: give a PSF on the image's pixels, or on finer ones"
        )
    if min(psf.shape) < _NARROWEST * factor:
        raise Refusal(
            f"{plane.label} would be oversampled by {factor:.4g}, and only {min(psf.shape) / factor:.2g} of "
            "the image's pixels wide: check that factor and its header's unit, or give a larger PSF"
        )
    # PSFEx's models and STPSF's grids are effective PSFs: each value is already a whole pixel's flux.
    effective = any(key in plane.keywords for key in ("PSF_SAMP", "NUM_PSFS"))
    kind = "already integrated over the image's pixels" if effective else "the optical one"
    notes.append(f"The PSF has {factor:.4g} pixels along one of the image's, and was taken as {kind}.")
    if effective:
        return Kernels(_sampled(psf, factor, center, 0), _unbinned(_sampled(psf, factor / 2, center, 0.5)))
    return Kernels(rebinned(psf, factor, center), rebinned(psf, factor / 2, center))


def pedestal(psf: Array) -> float:
    """The sky that was left in a star's image, or 0 if its outer part may be the PSF's own wings.

    Diffraction makes those fall as the cube of the radius. The square is allowed for before a sky is claimed.
    """
    radii = np.hypot(*np.indices(psf.shape) - (np.reshape(psf.shape, (2, 1, 1)) - 1) / 2).round().astype(int)
    radii[psf == 0] = 0  # padding has no sky
    half_width = math.sqrt(np.sum(psf > psf.max() / 2) / math.pi)
    rings = np.flatnonzero(np.bincount(radii.ravel()) >= 8)
    rings = rings[rings >= max(0.35 * radii.max(), 3.3 * half_width + 0.5)]
    if rings.size < 3:
        return 0.0
    levels = np.array(ndimage.median(psf, radii, rings))
    least, likeliest = (np.polyfit(rings**-power, levels, 1)[1] for power in (2.0, 3.0))
    outermost = np.median(levels[-rings.size // 3 :])
    certain, sky = (outermost, outermost) if outermost < 0 else (max(least, 0), min(likeliest, outermost))
    return float(sky) if abs(certain) * np.count_nonzero(psf) > _MOST_SKY * psf.sum() else 0.0


def psf_pixel_scale(plane: Plane) -> float | None:
    """The side in arcsec that the PSF's file states for its pixels, or None."""
    matrix = stated_matrix(plane.wcs, plane.keywords, plane.values.shape) if plane.values.ndim else None
    if matrix is not None and side(matrix) < 1000:  # a WCS that states no scale has pixels of a degree
        return side(matrix)
    return stated_scale(plane.keywords, plane.label)


def stated_factors(plane: Plane) -> dict[str, float]:
    """The PSF's pixels along one of the image's, by each keyword that states it."""
    keywords = plane.keywords
    factors = {key: positive(keywords, key, plane.label) for key in _FACTOR_KEYWORDS if key in keywords}
    if "PSF_SAMP" in keywords:  # PSFEx gives the step of its model, in the image's pixels
        factors["PSF_SAMP"] = 1 / positive(keywords, "PSF_SAMP", plane.label)
    return factors


def _oversampling(plane: Plane, pixel_scale: float, given: float | None) -> float:
    """The PSF's pixels along one of the image's, as given or stated. Raises `Refusal` if those conflict."""
    # STPSF's OVERSAMP counts the detector's pixels, which a resampled image no longer has.
    stated = {} if "PIXELSCL" in plane.keywords else stated_factors(plane)
    if scale := psf_pixel_scale(plane):
        stated[f"its pixels of {scale:.4g} arcsec"] = pixel_scale / scale
    factor = given or next(iter(stated.values()), 1.0)
    agree = [abs(each / factor - 1) < SCALE_TOLERANCE for each in stated.values()]
    if stated and not (any(agree) if given else all(agree)):
        claims = ", ".join(f"{each:.4g} by {key}" for key, each in stated.items())
        advice = f"psf_oversampling is {given:g}: drop it, or correct the file" if given else ""
        raise Refusal(
            f"{plane.label} is oversampled by {claims}, but {advice or 'those differ: give psf_oversampling'}"
        )
    return round(factor) if abs(round(factor) / factor - 1) < SCALE_TOLERANCE else factor


def _center(psf: Array, factor: float, label: str) -> Array:
    """The row and column of the PSF's core: on a pixel, or between two if that side is even."""
    shape = np.array(psf.shape)
    core = np.array(ndimage.center_of_mass(np.maximum(psf / psf.max() - 0.5, 0)))
    if np.any(np.abs(core - (shape - 1) / 2) > np.clip(shape / 10, 1, 3 * max(factor, 1))):
        raise Refusal(
            f"{label} peaks at column {core[1]:.0f}, row {core[0]:.0f} of {shape[1]} x {shape[0]}: "
            "cut it out with its peak in the middle"
        )
    return np.where(shape % 2, np.round(core), np.round(2 * core) / 2)


def _sampled(psf: Array, step: float, center: Array, offset: float) -> Array:
    """The PSF's values at every ``step`` of its pixels, starting ``offset`` steps from its centre."""
    reach = math.floor(max(*center, *(psf.shape - center - 1)) / step)
    points = step * np.mgrid[(slice(-reach - offset, reach + offset + 0.5),) * 2] + center[:, None, None]
    kernel = ndimage.map_coordinates(psf, points, order=5, mode="grid-constant")
    return kernel / kernel.sum()


def _unbinned(sums: Array) -> Array:
    """The kernel whose sums over each 2 x 2 of its pixels are nearest to these."""
    inverse = np.linalg.pinv(np.eye(len(sums), len(sums) - 1) + np.eye(len(sums), len(sums) - 1, -1))
    kernel = inverse @ sums @ inverse.T
    return kernel / kernel.sum()
