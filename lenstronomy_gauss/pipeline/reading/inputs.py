"""All the data of one lens, read and checked."""

from dataclasses import dataclass, replace

import numpy as np

from ...files import Refusal
from ..options import Options
from ..spectra import is_likelihood
from .annuli import Annuli, read_annuli
from .band import Band
from .image_files import read_plane
from .images import read_band, stated_matrix


@dataclass(frozen=True, eq=False)
class Inputs:
    """The image to fit, the redder band that the stars follow, and the kinematics."""

    band: Band
    stars_band: Band | None = None
    annuli: Annuli | None = None


def read_inputs(options: Options) -> Inputs:
    """Read the images and kinematics that the options name, or raise `Refusal`."""
    band = read_band(
        options.image, options.psf, options.noise, options.weight, options.mask, options.pixel_scale
    )
    rows, columns = band.image.shape
    if (options.center_x or 0) > columns - 1 or (options.center_y or 0) > rows - 1:
        raise Refusal(
            f"center_x and center_y are {options.center_x:g} and {options.center_y:g}, outside the image's "
            f"{columns} x {rows} pixels: give the galaxy's column and row in the cutout, from 0"
        )
    annuli = None
    if options.kinematics is not None and not is_likelihood(options.kinematics):
        annuli = read_annuli(options.kinematics, options.covariance)
    elif options.sigma_v is not None:
        outer, v_rms = np.array([options.aperture_radius]), np.array([options.sigma_v])
        annuli = Annuli(np.zeros(1), outer, v_rms, np.array([[options.sigma_v_error]]) ** 2)
    return Inputs(band, None if options.stars_image is None else _stars_band(options, band), annuli)


def _stars_band(options: Options, band: Band) -> Band:
    """Read the band that the stars follow. Unless both bands have a WCS, they must share a pixel grid."""
    planes = [read_plane(each, "image") for each in (options.image, options.stars_image)]
    has_wcs, stars_have_wcs = (stated_matrix(plane) is not None for plane in planes)
    if has_wcs != stars_have_wcs or (not has_wcs and planes[1].values.shape != band.image.shape):
        raise Refusal(
            f"the stars' {planes[1].label} cannot be aligned with {planes[0].label}: "
            "give both a WCS, or neither and the same pixels"
        )
    scale = None if has_wcs else options.pixel_scale
    try:
        stars = read_band(options.stars_image, options.stars_psf, options.stars_noise, pixel_scale=scale)
    except Refusal as refusal:
        raise Refusal(f"in the stars' band, {refusal}") from refusal
    assumed = () if has_wcs else ("With no WCS, it was taken to have the image's pixels.",)
    return replace(stars, notes=stars.notes + assumed)
