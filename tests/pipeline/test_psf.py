"""A PSF on any pixels, or with its sky left in, gives the true one's flux in the image's pixels."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from lenstronomy_gauss.pipeline.reading.images import read_band

from .test_images import IMAGE, SIGMA, in_a_folder, sky, write  # noqa: F401

WIDTH = 0.55  # pixels: a FWHM of 1.3


def gaussian(size, step, aperture=None):
    """Its flux in squares of that aperture, by default the step, at every step of the image's pixels."""
    x, half = step * (np.arange(size) - (size - 1) / 2), (aperture or step) / 2
    along = special.ndtr((x + half) / WIDTH) - special.ndtr((x - half) / WIDTH)
    return np.outer(along, along)


def check(band, tolerance):
    np.testing.assert_allclose(band.psf, gaussian(len(band.psf), 1), atol=tolerance)
    pixels = signal.convolve2d(band.fine_psf, np.ones((2, 2)))  # of a point in each half-pixel
    np.testing.assert_allclose(pixels, gaussian(len(pixels), 0.5, 1), atol=tolerance)


@given(st.floats(2.1, 7), st.integers(0, 3))
def test_an_oversampled_psf_of_any_factor_and_size(factor, extra):
    factor = round(factor) if abs(factor / round(factor) - 1) < 0.02 else factor  # as a scale may be rounded
    psf = gaussian(round(9 * factor) + extra, 1 / factor)
    check(read_band(IMAGE, psf, SIGMA, pixel_scale=0.05, psf_oversampling=factor), 2e-3)


@pytest.mark.parametrize(
    "cards",
    [
        {"OVERSAMP": 4},
        {"OVERSAMP": "4"},
        {"OVERSAMX": 4, "OVERSAMY": 4},
        {"PIXSCALE": "0.0125"},
        {"PIXSCALE": "0.0125 arcsec/pixel"},
        {"PIXELSCL": 0.0125, "OVERSAMP": 5},
        {"CDELT1": -0.0125 / 3600, "CDELT2": 0.0125 / 3600},
        {"CD1_1": "-3.4722e-6", "CDELT1": None},
        {"CDELT1": 0.0125, "CUNIT1": "arcsec"},
        {"CD1_2": 0.0125 / 3600, "CD2_1": 0.0125 / 3600},
        dict(sky(scale=0.0125).to_header()),
    ],
)
def test_each_keyword_that_states_the_factor(cards):
    band = read_band(IMAGE, write("p.fits", gaussian(40, 0.25), fits.Header(cards)), SIGMA, pixel_scale=0.05)
    check(band, 1e-4)
    assert "has 4 pixels along one" in band.notes[0]


@pytest.mark.parametrize("step", [0.25, 0.37])
def test_psfexs_model_is_not_integrated_over_the_pixels_twice(step):
    psf = write("p.fits", gaussian(41, step, 1), fits.Header({"PSF_SAMP": step}))
    check(read_band(IMAGE, psf, SIGMA, pixel_scale=0.05), 1e-3)


def test_psfexs_own_table_gives_its_constant_term():
    table = fits.table_to_hdu(Table({"PSF_MASK": [[gaussian(41, 0.25, 1), np.ones((41, 41))]]}))
    table.header.update(EXTNAME="PSF_DATA", PSF_SAMP=0.25)
    table.writeto("a.psf")
    check(read_band(IMAGE, "a.psf", SIGMA, pixel_scale=0.05), 1e-3)


def test_stpsfs_file_gives_its_oversampled_plane_with_the_detectors_effects():
    hdus = [fits.PrimaryHDU(gaussian(40, 0.3)), fits.ImageHDU(gaussian(10, 1), name="DET_SAMP")]
    hdus[0].name = "OVERSAMP"
    hdus.append(fits.ImageHDU(gaussian(40, 0.25), fits.Header({"PIXELSCL": 0.0125}), "OVERDIST"))
    fits.HDUList(hdus).writeto("p.fits")
    check(read_band(IMAGE, "p.fits", SIGMA, pixel_scale=0.05), 1e-4)


@pytest.mark.parametrize(("size", "fwhm"), [(21, 4), (25, 5), (51, 2)])
@pytest.mark.parametrize("cut", ["square", "padded", "circle"])
def test_the_sky_of_a_small_or_padded_stamp_is_subtracted(size, fwhm, cut):
    radii = np.hypot(*np.indices((size, size)) - size // 2)
    true = 0.5 ** ((2 * radii / fwhm) ** 2)
    star = np.pad((true + 0.01) * (radii < (size / 2 if cut == "circle" else size)), 8 * (cut == "padded"))
    assert read_band(IMAGE, star, SIGMA, pixel_scale=0.05).psf.max() == pytest.approx(
        1 / true.sum(), rel=0.01
    )


@pytest.mark.parametrize("size", [31, 51, 101])
@pytest.mark.parametrize("level", [0, 1e-3, 0.05, -5e-4])
def test_a_stars_sky_is_subtracted_and_its_wings_are_not(size, level):
    radii = np.hypot(*np.indices((size, size)) - size // 2)
    true = np.exp(-0.5 * radii**2) + 0.03 * (1 + (radii / 2) ** 2) ** -1.5
    noise = np.random.default_rng(0).normal(0, 2e-5, true.shape)
    band = read_band(IMAGE, true + level + noise, SIGMA, pixel_scale=0.05)
    assert band.psf.max() == pytest.approx(true.max() / true.sum(), rel=0.01)
    assert ["subtracted from the PSF" in note for note in band.notes] == [True] * bool(level)
