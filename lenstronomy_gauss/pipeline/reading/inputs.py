"""All the data of one lens, read and checked."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...files import Refusal
from ...pixels import resolution
from ..options import Options, is_file, split_extension
from ..spectra import is_likelihood
from .annuli import Annuli, read_annuli
from .band import Band
from .coordinates import stated_matrix, stated_scale
from .image_files import Plane, read_plane
from .images import read_band, read_mask
from .psf import psf_pixel_scale

_COVERED = 1.0  # arcsec: the stars' band must have half of the pixels so near to the lens


@dataclass(frozen=True, eq=False)
class Inputs:
    """The image to fit, the redder band that the stars follow, the kinematics, and a file's sharper band."""

    band: Band
    stars_band: Band | None = None
    annuli: Annuli | None = None
    sharper_band: Band | None = None


def read_inputs(options: Options) -> Inputs:
    """Read the images and kinematics that the options name, or raise `Refusal`."""
    band = read_band(
        *(options.image, options.psf, options.noise, options.weight, options.mask),
        *(options.pixel_scale, options.psf_oversampling, options.bands),
    )
    rows, columns = band.image.shape
    if (options.center_x or 0) > columns - 1 or (options.center_y or 0) > rows - 1:
        raise Refusal(
            f"center_x and center_y are {options.center_x:g} and {options.center_y:g}, outside the image's "
            f"{columns} x {rows} pixels: give the galaxy's column and row in the cutout, from 0"
        )
    band.around(options.center, options.einstein_radius)  # it refuses a band that is blank there
    annuli = None
    if options.kinematics is not None and not is_likelihood(options.kinematics):
        annuli = read_annuli(options.kinematics, options.covariance)
    elif options.sigma_v is not None:
        outer, v_rms = np.array([options.aperture_radius]), np.array([options.sigma_v])
        annuli = Annuli(np.zeros(1), outer, v_rms, np.array([[options.sigma_v_error]]) ** 2)
    stars = None if options.stars_image is None else _stars_band(options, band)
    return Inputs(band, stars, annuli, None if options.einstein_radius else _sharper_band(options, band))


def _sharper_band(options: Options, band: Band) -> Band | None:
    """The sharpest band of the image's file, if a more blurred one was chosen."""
    path, extension = split_extension(options.image) if is_file(options.image) else (None, "")
    if options.bands or extension:
        with contextlib.suppress(Refusal):
            sharpest = read_band(
                path, options.psf, None, None, options.mask, options.pixel_scale, options.psf_oversampling
            )
            if (
                resolution(sharpest.psf) * sharpest.pixel_scale
                < 0.8 * resolution(band.psf) * band.pixel_scale
            ):
                return sharpest
    return None


def _stars_band(options: Options, band: Band) -> Band:
    """Read the band that the stars follow. The user's mask applies to it too."""
    planes = (
        read_plane(options.image, "image", band=options.bands or ""),
        read_plane(options.stars_image, "image"),
    )
    has_wcs, stars_have_wcs = (
        stated_matrix(each.wcs, each.keywords, each.values.shape) is not None for each in planes
    )
    try:
        scale = None if has_wcs else _stars_scale(options, *planes, band)
        if has_wcs != stars_have_wcs or not (has_wcs or scale):
            raise Refusal(
                f"{planes[1].label} cannot be aligned with {planes[0].label}: give both a WCS, or neither. "
                "Without one it needs the same pixels, or its own scale in arcsec as the keyword PIXSCALE"
            )
        stars = read_band(options.stars_image, options.stars_psf, options.stars_noise, pixel_scale=scale)
        lens = stars.pixels_of(band, *options.center or (np.array(band.image.shape[::-1]) - 1) / 2)
        distances = np.hypot(*np.indices(stars.image.shape)[::-1] - lens[:, None, None]) * stars.pixel_scale
        if not stars.unmasked[distances < _COVERED].sum() * stars.pixel_scale**2 > _COVERED**2 * np.pi / 2:
            raise Refusal(
                f"{planes[1].label} does not cover the lens, by its coordinates: cut it out around the lens"
            )
    except Refusal as refusal:
        raise Refusal(f"in the stars' band, {refusal}") from refusal
    if options.mask is not None:
        pixels = band.pixels_of(stars, *np.indices(stars.image.shape)[::-1])
        masked = ndimage.map_coordinates(read_mask(options.mask, planes[0]) * 1.0, pixels[::-1], order=0) > 0
        stars = replace(stars, unmasked=stars.unmasked & ~masked)
    if not all(each.wcs for each in planes):
        shared = "coordinates" if has_wcs else "middle and orientation"
        note = f'With no WCS, it was given the same {shared}, and pixels of {stars.pixel_scale:.4g}".'
        stars = replace(stars, notes=(*stars.notes, note))
    return stars


def _stars_scale(options: Options, image: Plane, plane: Plane, band: Band) -> float | None:
    """The pixel scale of a band with no WCS: its header's, the image's if it has that shape, or its PSF's."""
    scale, same_shape = stated_scale(plane.keywords, plane.label), plane.values.shape == band.image.shape
    if scale or same_shape:  # the image's own keyword may have been overridden
        return scale if scale not in (None, stated_scale(image.keywords, image.label)) else band.pixel_scale
    psf = None if options.stars_psf is None else read_plane(options.stars_psf, "psf", plane)
    scale = psf_pixel_scale(psf) if psf else None
    # A PSF may be oversampled, so its scale is believed only if both cutouts then have the same size.
    same_size = scale and np.allclose(
        np.multiply(plane.values.shape, scale / band.pixel_scale), band.image.shape, 0.05
    )
    return scale if same_size else None
