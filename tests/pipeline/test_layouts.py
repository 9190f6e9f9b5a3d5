"""Files as instruments' pipelines write them give the clean arrays."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.pipeline.options import Options
from lenstronomy_gauss.pipeline.reading.images import read_band
from lenstronomy_gauss.pipeline.reading.inputs import read_inputs
from lenstronomy_gauss.pipeline.reading.layouts import LAYOUTS

from .test_images import HEADER, galaxy, in_a_folder, star  # noqa: F401

LIGHT, SECONDS = galaxy(120, 120) ** 2 / 30, 2000.0
SKY = np.where(np.arange(120) < 20, 1.3, 1.0) * np.full(LIGHT.shape, SECONDS**-0.5)  # one edge is shallower
SIGMA = np.sqrt(SKY**2 + LIGHT / SECONDS)
IMAGE = LIGHT + SIGMA * np.random.default_rng(4).normal(size=LIGHT.shape)
PSF = star(21, 21)


def write(*planes, name="a.fits", **primary):
    """Each plane is an array and its cards. The first is the primary, if it has no name or type."""
    headers = [fits.Header((dict(HEADER) if each.shape[-1] > 50 else {}) | cards) for each, cards in planes]
    hdus = [fits.ImageHDU(each, header) for (each, _), header in zip(planes, headers, strict=True)]
    first = fits.PrimaryHDU(header=fits.Header(primary))
    if not {"EXTNAME", "EXTTYPE"} & planes[0][1].keys():
        first, hdus = fits.PrimaryHDU(planes[0][0], headers[0]), hdus[1:]
    fits.HDUList([first, *hdus]).writeto(name)
    return name


def named(**planes):
    return [(each, {"EXTNAME": name}) for name, each in planes.items()]


def check_noise(band, tolerance):
    for part in (np.s_[55:65, 55:65], np.s_[:, :20], np.s_[:20, 30:]):
        assert np.median((band.noise / SIGMA)[part]) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("level", [0.3, 1, 2, 1e4])
@pytest.mark.parametrize("unit", ["ELECTRONS/S", "unknown"])
def test_drizzlepacs_exposure_times_are_relative_even_where_they_resemble_an_inverse_variance(level, unit):
    planes = [
        (IMAGE, {"EXTNAME": "SCI", "BUNIT": unit}),
        *named(WHT=level / SKY**2, CTX=np.ones((2, 120, 120), "i4")),
    ]
    band = read_band(write(*planes, NDRIZIM=4, EXPTIME=SECONDS, D001WTSC=1, D001DEXP=500.0), PSF)
    check_noise(band, 0.1 if unit == "ELECTRONS/S" else 0.25)
    assert "DrizzlePac" in band.notes[0] and "WHT, which is a relative weight" in band.notes[1]


@pytest.mark.parametrize("apart", [False, True])
def test_drizzlepacs_ivm_gains_the_objects_poisson_noise(apart):
    cards = {
        "NDRIZIM": 4,
        "EXPTIME": SECONDS,
        "D001WTSC": 500.0**2,
        "D001DEXP": 500.0,
        "BUNIT": "ELECTRONS/S",
    }
    if apart:
        band = read_band(write((IMAGE, cards)), PSF, weight=write((SKY**-2, cards), name="b.fits"))
    else:
        band = read_band(write(*named(SCI=IMAGE, WHT=SKY**-2), **cards), PSF)
    check_noise(band, 0.1)
    assert "lack the objects' Poisson noise" in band.notes[-1]


def test_a_mosaics_total_exposure_time_does_not_hide_the_objects_noise():
    cards = {"NDRIZIM": 40, "EXPTIME": 10 * SECONDS, "BUNIT": "ELECTRONS/S"}
    check_noise(read_band(write(*named(SCI=IMAGE, WHT=SKY**-2), **cards), PSF), 0.25)


def test_hscs_compressed_planes_are_known_by_their_types():
    planes = {"IMAGE": IMAGE, "VARIANCE": SIGMA**2}
    hdus = [
        fits.CompImageHDU(
            each, fits.Header(dict(HEADER) | {"EXTTYPE": kind}), compression_type="GZIP_2", quantize_level=0
        )
        for kind, each in planes.items()
    ]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("a.fits")
    np.testing.assert_allclose(read_band("a.fits", PSF).noise, SIGMA)


def test_any_weights_that_are_flat_under_the_galaxy_gain_it_from_the_image():
    check_noise(read_band(IMAGE, PSF, weight=SKY**-2, pixel_scale=0.05), 0.25)
    np.testing.assert_allclose(read_band(IMAGE, PSF, weight=SIGMA**-2, pixel_scale=0.05).noise, SIGMA)


def test_jwsts_err_is_the_noise_and_its_other_planes_are_known():
    planes = named(
        SCI=IMAGE, ERR=SIGMA, CON=np.ones((3, 120, 120), "i4"), WHT=4 / SKY**2, VAR_POISSON=SIGMA**2
    )
    file = write(*planes, TELESCOP="JWST")
    for noise in (None, "a.fits[VAR_POISSON]"):
        np.testing.assert_allclose(read_band(file, PSF, noise).noise, SIGMA)
    check_noise(read_band(file, PSF, weight=file), 0.25)
    without = write(*named(SCI=IMAGE, VAR_POISSON=SIGMA**2 / 2, WHT=SKY**-2), name="b.fits", TELESCOP="JWST")
    assert "WHT" in read_band(without, PSF).notes[1]


@pytest.mark.parametrize("key", ["EXTNAME", "EXTTYPE"])
@pytest.mark.parametrize("given", [None, "a.fits", "a.fits[MASK]"])
def test_only_the_bad_planes_of_rubins_or_hscs_mask_are_left_out(key, given):
    bits = {"DETECTED": 0, "BAD": 5, "SAT": 1, "CR": 3, "INTRP": 2, "INEXACT_PSF": 16, "NO_DATA": 31}
    mask = (LIGHT > 1) * 1 + (LIGHT > 0.5) * 4 + 2**16  # a deep coadd has some interpolated input everywhere
    mask[3, 4:8] |= [2**5, 2**1, 2**3, 2**31]
    cards = {f"HIERARCH MP_{name}": bit for name, bit in bits.items()}
    planes = (
        (IMAGE, {key: "IMAGE"}),
        (mask.astype("i4"), {key: "MASK"} | cards),
        (SIGMA**2, {key: "VARIANCE"}),
    )
    band = read_band(write(*planes), PSF, mask=given)
    assert np.argwhere(~band.unmasked).tolist() == [[3, 4], [3, 5], [3, 6], [3, 7]]
    np.testing.assert_allclose(band.noise[band.unmasked], SIGMA[band.unmasked])
    assert "Rubin or HSC" in band.notes[0] and "planes BAD, SAT, NO_DATA, CR were" in band.notes[1]


def euclid(kind):
    bands = {"DES_G": (3, 2.5), "NIR_J": (0, 1.1), "VIS": (1, 1.2), "NIR_H": (2, 2.0)}  # J was not observed
    planes = {}
    for band, (flux, width) in bands.items():
        planes |= {
            f"{band}_{kind}": flux * IMAGE,
            f"{band}_PSF": star(21, 21, width=width),
            f"{band}_RMS": flux * SIGMA,
        }
    return write(*named(**planes))


@pytest.mark.parametrize("kind", ["FLUX", "BGSUB"])
def test_euclids_file_gives_its_sharpest_band_or_the_one_that_is_named(kind):
    file = euclid(kind)
    for image, bands, flux, width in (
        (file, None, 1, 1.2),
        (file, "nir_h", 2, 2.0),
        (file, ["DES_G"], 3, 2.5),
        (f"{file}[NIR_H]", None, 2, 2.0),
        (f"{file}[nir_h_{kind}]", None, 2, 2.0),
        (f"{file}[1]", None, 3, 2.5),
    ):
        inputs = read_inputs(Options(image, bands=bands, stars_image=f"{file}[NIR_H]"))
        for band, factor in ((inputs.band, flux), (inputs.bands[inputs.followed], 2)):
            np.testing.assert_allclose([band.image, band.noise], [factor * IMAGE, factor * SIGMA])
        np.testing.assert_allclose(inputs.band.psf, star(21, 21, width=width), atol=1e-5)
        assert (inputs.sharper_band is None) == (flux == 1) and len(inputs.bands) == 1 + (flux != 2)
    assert f"Euclid, and the image is the plane DES_G_{kind}" in inputs.band.notes[0]
    assert (
        "DES_G_PSF" in inputs.band.notes[1]
        and "DES_G_RMS, which is a standard deviation" in inputs.band.notes[2]
    )
    for bands, message in (("K", r"a.fits\[K\].*VIS_"), ("VIS,vis", "each band once")):
        with pytest.raises(Refusal, match=message):
            read_inputs(Options(file, bands=bands))


def test_several_bands_of_euclids_file_keep_their_order_and_their_own_planes():
    file = euclid("FLUX")
    inputs = read_inputs(Options(file, bands=["nir_h", "VIS"], stars_image=f"{file}[NIR_H]"))
    assert [band.name for band in inputs.bands] == ["NIR_H", "VIS"] and inputs.followed == 0
    for band, factor, width in zip(inputs.bands, (2, 1), (2.0, 1.2), strict=True):
        np.testing.assert_allclose([band.image, band.noise], [factor * IMAGE, factor * SIGMA])
        np.testing.assert_allclose(band.psf, star(21, 21, width=width), atol=1e-5)
    with pytest.raises(Refusal, match="psf is the same"):
        read_inputs(Options(file, star(21, 21, width=1.2), bands="VIS,NIR_H"))
    with pytest.raises(Refusal, match="noise is the same"):
        read_inputs(Options(file, noise=SIGMA, bands="VIS,NIR_H"))
    with pytest.raises(Refusal, match="count twice"):
        read_inputs(Options(file, further_bands=[f"{file}[VIS]"]))


@pytest.mark.parametrize(("factor", "binning"), [(1, 1), (3, 2)])
def test_a_resampled_band_is_binned_and_its_map_is_the_noise_of_large_areas(factor, binning):
    native = np.random.default_rng(5).normal(0, factor, (120 // factor,) * 2)
    image = LIGHT / 10 + ndimage.zoom(native, factor, order=1, grid_mode=True, mode="grid-wrap") / factor**2
    band = read_band(image, star(31, 31, width=2.3), np.ones(image.shape), pixel_scale=0.1)
    assert band.around(None).binning == binning
    with pytest.raises(Refusal, match="not a variance"):
        read_band(image, PSF, np.full(image.shape, 10.0), pixel_scale=0.1)


LABELS = {"SURVEY": "DECaLS", "BANDS": "grz", "BAND0": "g", "BAND1": "r", "BAND2": "z"}
STARS = {"g": star(21, 21, width=2), "r": PSF, "z": star(21, 21, width=1.8)}
CUBES = [np.array([2 * IMAGE, IMAGE, 3 * IMAGE]), np.array([2 * SIGMA, SIGMA, 3 * SIGMA]) ** -2.0]


@pytest.mark.parametrize("images", ["cube", "subimages"])
@pytest.mark.parametrize("psfs", ["by band", "in order", "cube"])
def test_the_legacy_surveys_bands_find_their_weights_and_their_psfs(images, psfs):
    types = ("IMAGE", "INVVAR")
    if images == "cube":
        file = write(*((cube, LABELS | {"IMAGETYP": kind}) for cube, kind in zip(CUBES, types, strict=True)))
    else:
        cards = [{"BAND": band, "IMAGETYP": kind.lower()} for band in "grz" for kind in types]
        file = write(*zip(np.stack(CUBES, 1).reshape(6, 120, 120), cards, strict=True))
    planes = {
        "by band": [(STARS[band], {"BAND": band}) for band in "zgr"],
        "in order": [(each, {}) for each in STARS.values()],
        "cube": [(np.array([*STARS.values()]), {})],
    }
    psf = write(*planes[psfs], name="psf.fits")
    for image, bands, flux, name in ((file, None, 1, "r"), (file, "G", 2, "g"), (f"{file}[z]", None, 3, "z")):
        band = read_band(image, psf, bands=bands)
        np.testing.assert_allclose([band.image, band.noise], [flux * IMAGE, flux * SIGMA])
        np.testing.assert_allclose(band.psf, STARS[name], atol=1e-6)
        assert "Legacy Surveys" in " ".join(band.notes)


def test_the_psf_of_another_band_is_refused():
    file, psf = write((CUBES[0], LABELS)), write((PSF, {"BAND": "r"}), name="psf.fits")
    np.testing.assert_allclose(read_band(file, psf).image, IMAGE)
    with pytest.raises(Refusal, match="none of the band that is fitted"):
        read_band(file, psf, bands="G")


def test_the_manual_has_a_row_for_each_layout():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text()
    assert {each.name for each in LAYOUTS} <= set(re.findall(r"^\| (.+?) \|", page, re.MULTILINE))
