from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from lenstronomy.Data.imaging_data import ImageData
from scipy import ndimage

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.pipeline.options import Options
from lenstronomy_gauss.pipeline.reading.images import read_band
from lenstronomy_gauss.pipeline.reading.inputs import read_inputs


def galaxy(rows, columns):
    y, x = np.indices((rows, columns))
    return 30 / (1 + ((x - columns / 2) ** 2 + (y - rows / 2) ** 2) / 36)


def star(rows, columns, shift=(0, 0), width=1.5):
    y, x = np.indices((rows, columns))
    squared = (y - (rows - 1) / 2 - shift[0]) ** 2 + (x - (columns - 1) / 2 - shift[1]) ** 2
    return np.exp(-squared / 2 / width**2) / (2 * np.pi * width**2)


def sky(angle=30.0, flip=-1, dec=60.0, scale=0.05):
    wcs, cos, sin = WCS(naxis=2), np.cos(np.radians(angle)), np.sin(np.radians(angle))
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [0.0, dec], [20, 30]
    wcs.wcs.cd = np.array([[flip * cos, sin], [-flip * sin, cos]]) * scale / 3600
    return wcs


SIGMA = np.sqrt(0.01 + 0.002 * galaxy(48, 60))
IMAGE = galaxy(48, 60) + 5 + SIGMA * np.random.default_rng(1).normal(size=SIGMA.shape)
PSF = star(21, 21)
HEADER = sky().to_header()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, primary=None, header=HEADER, kind=fits.ImageHDU, **extensions):
    """``SCI_2=...`` is version 2 of the extension SCI."""
    hdus = [fits.PrimaryHDU(primary, None if primary is None else header)]
    for label, data in extensions.items():
        extension, _, version = label.partition("_")
        hdus.append(kind(data, header, name=extension))
        hdus[-1].header["EXTVER"] = int(version or 1)
    fits.HDUList(hdus).writeto(name)
    return name


def lossless(data, header, name):
    return fits.CompImageHDU(data, header, name=name, compression_type="GZIP_2", quantize_level=0)


def ccd_data():
    CCDData(IMAGE, VarianceUncertainty(SIGMA**2), unit="adu", wcs=sky()).write("a.fits")
    return {"image": "a.fits"}


def integers():
    hdu = fits.PrimaryHDU(IMAGE.copy(), HEADER)
    hdu.scale("int32", bscale=1e-7, bzero=20)
    hdu.writeto("a.fits")
    return {"image": "a.fits", "noise": SIGMA}


def wcs_in_the_primary():
    fits.HDUList([fits.PrimaryHDU(header=HEADER), fits.ImageHDU(IMAGE, name="SCI")]).writeto("a.fits")
    return {"image": "a.fits", "noise": SIGMA}


def products():
    write("a.fits", SCI=IMAGE, ERR=SIGMA)
    for name in ("MODEL_IMAGE", "MODEL_VAR", "RESIDUAL_IMAGE", "BKG_RMS"):
        fits.append("a.fits", 2 * IMAGE, fits.Header({"EXTNAME": name}))
    return "a.fits"


TWO = {"SCI_1": 2 * IMAGE, "ERR_1": 2 * SIGMA, "SCI_2": IMAGE, "ERR_2": SIGMA}
LAYOUTS = {
    "files apart": lambda: {"image": write("a.fits", IMAGE), "noise": write("b.fits", SIGMA)},
    "a weight file": lambda: {"image": write("a.fits", IMAGE), "weight": write("b.fits", SIGMA**-2)},
    "ERR before WHT": lambda: {"image": write("a.fits", WHT=SIGMA * 0 + 9, SCI=IMAGE, ERR=SIGMA)},
    "WHT": lambda: {"image": write("a.fits", SCI=IMAGE, WHT=SIGMA**-2)},
    "VAR": lambda: {"image": write("a.fits", IMAGE, VAR=SIGMA**2)},
    "IVAR": lambda: {"image": write("a.fits", IVAR=SIGMA**-2, FLUX=IMAGE)},
    "its own PSF": lambda: {"image": write("a.fits", SCI=IMAGE, ERR=SIGMA, PSF=PSF), "psf": None},
    "itself as noise": lambda: {"image": write("a.fits", SCI=IMAGE, VAR=SIGMA**2), "noise": "a.fits"},
    "itself as weight": lambda: {
        "image": write("a.fits", SCI=IMAGE, ERR=2 * SIGMA, WHT=SIGMA**-2),
        "weight": "a.fits",
    },
    "by name": lambda: {"image": write("a.fits", **TWO) + "[sci, 2]"},
    "by number": lambda: {"image": write("a.fits", **TWO) + "[3]", "noise": "a.fits"},
    "gzip": lambda: {"image": write("a.fits.gz", SCI=IMAGE, ERR=SIGMA)},
    "tiles": lambda: {"image": write("a.fits.fz", kind=lossless, SCI=IMAGE, ERR=SIGMA)},
    "float32": lambda: {"image": write("a.fits", IMAGE.astype("f4"), ERR=SIGMA.astype("f4"))},
    "extra axes": lambda: {"image": write("a.fits", IMAGE[None, None], ERR=SIGMA[None])},
    "STAT": lambda: {"image": write("a.fits", DATA=IMAGE, STAT=SIGMA**2)},
    "stale SIP terms": lambda: {
        "image": write("a.fits", IMAGE, changed(A_ORDER=2, B_ORDER=2, A_2_0=1e-3, B_0_2=1e-3), ERR=SIGMA)
    },
    "Degree": lambda: {
        "image": write("a.fits", IMAGE, changed(CUNIT1="Degree", CUNIT2="DEGREES"), ERR=SIGMA)
    },
    "other products": lambda: {"image": products()},
    "a BAND card": lambda: {
        "image": write("a.fits", None, changed(BAND="r"), SCI=IMAGE, ERR=SIGMA, PSF=PSF),
        "psf": None,
    },
    "beside a cube": lambda: {"image": write("a.fits", np.ones((40, 9, 9)), SCI=IMAGE, ERR=SIGMA) + "[SCI]"},
    "integers": integers,
    "CCDData": ccd_data,
    "WCS in the primary": wcs_in_the_primary,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_clean_arrays(layout):
    cutout = read_band(**{"psf": write("psf.fits", 7 * PSF, None), **LAYOUTS[layout]()})
    for found, clean in ((cutout.image, IMAGE), (cutout.noise, SIGMA), (cutout.psf, PSF)):
        assert found.dtype == np.dtype(float) and found.flags.c_contiguous
        np.testing.assert_allclose(found, clean, rtol=1e-6)
    assert cutout.unmasked.all() and "estimated" not in " ".join(cutout.notes)
    np.testing.assert_allclose(cutout.pixel_matrix, sky().wcs.cd * 3600, atol=1e-6)
    np.testing.assert_allclose(cutout.origin + cutout.pixel_matrix @ [29.5, 23.5], 0, atol=1e-12)
    assert WCS(cutout.header).pixel_to_world(3, 4).separation(sky().pixel_to_world(3, 4)).arcsec < 1e-6


@pytest.mark.parametrize("unit", [1e-20, 1e9])
def test_the_flux_unit_survives(unit):
    header = fits.Header([*HEADER.cards, ("BUNIT", "odd")])
    image, sigma = ((unit * each).astype("f4") for each in (IMAGE, SIGMA))
    cutout = read_band(write("a.fits", image, header, ERR=sigma), PSF)
    np.testing.assert_allclose([cutout.image / unit, cutout.noise / unit], [IMAGE, SIGMA], rtol=1e-6)
    assert cutout.header["BUNIT"] == "odd"
    scaled, plain = (read_band(each, PSF, pixel_scale=0.05).noise for each in (image, IMAGE))
    np.testing.assert_allclose(scaled / unit, plain, rtol=1e-3)


@given(st.floats(0, 360), st.sampled_from([-1, 1]), st.floats(-85, 85), st.booleans())
def test_the_grid_is_astropys(tmp_path_factory, angle, flip, dec, galactic):
    wcs = sky(angle, flip, dec)
    if galactic:
        wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"]
    file = write(tmp_path_factory.mktemp("grid") / "a.fits", IMAGE, wcs.to_header())
    cutout = read_band(file, PSF, SIGMA)
    east, north = wcs.pixel_to_world(29.5, 23.5).icrs.spherical_offsets_to(wcs.pixel_to_world(55, 2).icrs)
    assert cutout.origin + cutout.pixel_matrix @ [55, 2] == pytest.approx(
        [east.arcsec, north.arcsec], abs=1e-5
    )


def test_dolphins_files_are_read_as_lenstronomy_reads_them():
    exposure = np.full(IMAGE.shape, 500.0)
    exposure[0, 0] = 0
    kwargs = {"image_data": IMAGE - 5, "background_rms": 0.1, "exposure_time": exposure, "phi_rot": 0.2}
    kwargs |= {"ra_at_xy_0": 1.0, "dec_at_xy_0": -2.0, "ra_shift": 0.1, "dec_shift": 0.3}
    kwargs |= {"transform_pix2angle": np.array([[0.03, 0.04], [0.04, -0.03]])}
    for name, datasets in {"image.fits": kwargs, "psf": {"kernel_point_source": PSF}}.items():
        with h5py.File(name, "w") as file:
            file.update(datasets)
    cutout, theirs = read_band("image.fits", "psf"), ImageData(**kwargs)
    assert cutout.origin + cutout.pixel_matrix @ [7, 40] == pytest.approx(theirs.map_pix2coord(7, 40))
    assert np.argwhere(~cutout.unmasked).tolist() == [[0, 0]]
    np.testing.assert_allclose(cutout.noise[1:] ** 2, theirs.C_D_model(galaxy(48, 60))[1:], rtol=0.06)


def test_unusable_pixels_do_not_count_and_the_callers_arrays_are_left_alone():
    image, weight, mask = np.ma.array(IMAGE, copy=True), SIGMA**-2, np.zeros(IMAGE.shape, int)
    image[0, :3], image[1, 0] = [np.nan, np.inf, -np.inf], np.ma.masked
    weight[2, :4], mask[3, :2] = [0, -1, np.nan, np.inf], [1, 256]
    cutout = read_band(image, PSF, weight=weight, mask=mask, pixel_scale=0.05)
    assert (~cutout.unmasked).sum(axis=1).tolist() == [3, 1, 4, 2] + [0] * 44
    assert np.array_equal(cutout.image, IMAGE * cutout.unmasked)
    assert np.isfinite(cutout.noise).all() and cutout.noise.min() > 0
    assert image.data[1, 0] == IMAGE[1, 0] and weight[2, 0] == 0


@given(st.integers(17, 24), st.integers(17, 24), st.sampled_from([-0.5, 0, 0.5]), st.floats(1.2, 1.8))
def test_a_psf_of_any_size_is_centred_and_keeps_its_width(rows, columns, shift, width):
    shifts = [0 if size % 2 else shift for size in (rows, columns)]
    psf = read_band(IMAGE, 40 * star(rows, columns, shifts, width), SIGMA, pixel_scale=0.05).psf
    assert psf.shape[0] == psf.shape[1] and len(psf) % 2 and psf.sum() == pytest.approx(1)
    np.testing.assert_allclose(psf, star(*psf.shape, width=width), atol=3e-3 * psf.max())


@pytest.mark.parametrize("drizzled", [False, True])
@pytest.mark.parametrize("gain", [0, 0.003])
def test_the_estimate_finds_the_noise_under_a_galaxy(drizzled, gain):
    light, random = galaxy(140, 140), np.random.default_rng(2)
    noise = random.normal(size=light.shape)
    if drizzled:  # neighbours are correlated by a half
        noise = 2 * ndimage.uniform_filter(noise, 2, mode="wrap")
    sigma = np.sqrt(0.05**2 + gain * light)
    image = light + 100 + sigma * noise + 50 * (random.random(light.shape) < 0.001)
    image[:, :10] = 0
    cutout = read_band(image, PSF, pixel_scale=0.05)
    assert "estimated" in cutout.notes[0]
    assert np.array_equal(cutout.unmasked, image != 0)
    assert np.median(cutout.noise / sigma) == pytest.approx(1, abs=0.07)
    assert (cutout.noise / sigma)[70, 70] == pytest.approx(1, abs=0.25)


def test_weights_that_are_exposure_times_are_scaled_and_reported():
    exposure = np.where(np.arange(100) < 50, 1000.0, 4000.0) * np.ones((100, 1))
    sigma = 10 / np.sqrt(exposure)
    image = galaxy(100, 100) + sigma * np.random.default_rng(3).normal(size=sigma.shape)
    cutout = read_band(write("a.fits", SCI=image, WHT=exposure), PSF)
    np.testing.assert_allclose(cutout.noise, sigma, rtol=0.07)
    assert "estimated" in cutout.notes[-1] and "relative" in " ".join(cutout.notes)


def test_a_simulation_without_noise_keeps_its_map():
    for arguments in ({"noise": SIGMA}, {"weight": SIGMA**-2}):
        np.testing.assert_allclose(read_band(galaxy(48, 60), PSF, pixel_scale=0.05, **arguments).noise, SIGMA)


def cut_short(size):
    with open(write("a.fits", SCI=IMAGE, ERR=SIGMA), "r+b") as file:
        file.truncate(size)
    return {"image": "a.fits", "noise": None}


def changed(**cards):
    return fits.Header(dict(HEADER) | cards)


def dolphin(**changes):
    with h5py.File("a.h5", "w") as file:
        grid = {"transform_pix2angle": 0.05 * np.eye(2), "ra_at_xy_0": 0.0}
        file.update({"image_data": IMAGE, "background_rms": 0.1, **grid, **changes})
    return {"image": "a.h5", "noise": None}


def only_a_header(*sides):
    header = fits.PrimaryHDU(np.zeros([2] * len(sides))).header
    header.update({f"NAXIS{axis}": side for axis, side in enumerate(sides, 1)})
    with open("a.fits", "wb") as file:
        file.write(header.tostring().encode())
        file.truncate(2880 * (2 + np.prod(sides) * 8 // 2880))  # sparse
    return {"image": "a.fits"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: {"image": "a.fits"}, "a.fits: there is no such file"),
        (lambda: {"image": __file__}, "whole FITS or HDF5 file"),
        (lambda: cut_short(9000), "whole FITS"),
        (lambda: cut_short(30000), "whole FITS"),
        (lambda: only_a_header(4096, 4096), "4096 x 4096 pixels.*Cutout2D"),
        (lambda: {"image": write("a.fits")}, "holds no image"),
        (lambda: {"image": write("a.fits", **TWO)}, r"name one, as in 'a.fits\[3\]'"),
        (lambda: {"image": write("a.fits", **TWO) + "[9]"}, r"holds \[1\] SCI, \[2\] ERR"),
        (lambda: {"image": np.stack([IMAGE] * 3)}, "one 2-D plane"),
        (lambda: {"image": IMAGE[:9]}, "16 pixels a side"),
        (lambda: {"image": IMAGE * np.nan}, "only 0 usable pixels"),
        (lambda: {"image": IMAGE * 0 + 1, "noise": None}, "no noise that can be measured"),
        (lambda: {"pixel_scale": None}, "no WCS: give pixel_scale"),
        (lambda: {"pixel_scale": 0.05 / 3600}, "pixel_scale in arcsec"),
        (lambda: {"image": write("a.fits", IMAGE), "pixel_scale": 0.04}, "a.fits states 0.05 arcsec"),
        (lambda: {"image": write("a.fits", IMAGE, sky(scale=180).to_header())}, "must be in degrees"),
        (lambda: {"noise": SIGMA.T}, r"shape \(60, 48\)"),
        (lambda: {"noise": SIGMA**2}, "not a variance or a weight"),
        (lambda: {"noise": SIGMA**-2}, "not a variance or a weight"),
        (lambda: {"image": write("a.fits", IMAGE), "noise": "a.fits"}, "is the image itself"),
        (lambda: {"mask": np.zeros((9, 9))}, "nonzero in the pixels to leave out"),
        (lambda: {"mask": galaxy(48, 60) > 3}, "Invert it"),
        (lambda: {"bands": "VIS"}, "no use with an array"),
        (lambda: {"psf": None}, "no PSF"),
        (lambda: {"psf": PSF * 0}, "positive sum"),
        (lambda: {"psf": -PSF}, "positive sum"),
        (lambda: {"psf": PSF * np.nan}, "no NaN"),
        (lambda: {"psf": star(21, 21, (0, 6))}, "peaks at column 16, row 10"),
        (lambda: {"psf": write("p.fits", PSF, fits.Header({"PIXELSCL": 0.3}))}, "0.3 arcsec, too coarse"),
        (
            lambda: {"psf": write("p.fits", PSF, fits.Header({"OVERSAMP": ""}))},
            "OVERSAMP of psf p.fits is ''",
        ),
        (lambda: {"psf": write("p.fits", PSF, fits.Header({"OVERSAMP": None}))}, "make it a positive number"),
        (lambda: {"psf": write("p.fits", PSF, fits.Header({"OVERSAMX": 2, "OVERSAMY": 3}))}, "those differ"),
        (
            lambda: {"psf": write("p.fits", PSF, fits.Header({"OVERSAMP": 2})), "psf_oversampling": 3},
            "2 by OVERSAMP",
        ),
        (lambda: {"psf": write("p.fits", PSF, fits.Header({"PIXSCALE": 1.39e-5}))}, "oversampled by 3597"),
        (lambda: {"psf": np.ones((31, 31))}, "is flat"),
        (lambda: {"image": write("a.fits", IMAGE, changed(RADESYS="J2000"))}, "broken WCS.*J2000"),
        (
            lambda: {"image": write("a.fits", IMAGE), "noise": write("b.fits", SIGMA, changed(CRPIX1=50))},
            "30 pixels off",
        ),
        (
            lambda: {"image": write("a.fits", IMAGE), "mask": write("b.fits", 0 * SIGMA, changed(CRPIX2=0))},
            "30 pixels off",
        ),
        (lambda: {"image": "~nobody-at-all/a.fits"}, "no such file"),
        (lambda: only_a_header(320, 320, 1000), "one 2-D plane"),
        (lambda: {"image": np.broadcast_to(1.0, (30_000, 30_000))}, "30000 x 30000 pixels"),
        (lambda: dolphin(transform_pix2angle=[1, 2, 3]), "transform_pix2angle must be 2 x 2"),
        (lambda: dolphin(ra_at_xy_0=[1, 2]), "ra_at_xy_0 must be one finite number"),
        (lambda: dolphin(background_rms="high"), "background_rms must be"),
        (lambda: dolphin(exposure_time="long"), "exposure_time of"),
    ],
)
def test_what_is_bad_or_ambiguous_is_refused_with_its_cause(change, message):
    with pytest.raises(Refusal, match=message):
        read_band(**{"image": IMAGE, "psf": PSF, "noise": SIGMA, "pixel_scale": 0.05, **change()})


def test_the_stars_band_has_its_own_wcs_or_the_images_pixels():
    blue, red = write("blue.fits", IMAGE), write("red.fits", IMAGE[:40], sky(scale=0.1).to_header())
    stars = read_inputs(Options(blue, PSF, pixel_scale=0.05, stars_image=red, stars_psf=PSF)).bands[1]
    assert np.linalg.det(stars.pixel_matrix) == pytest.approx(-0.01)
    same = read_inputs(Options(IMAGE, PSF, pixel_scale=0.05, stars_image=2 * IMAGE, stars_psf=PSF))
    assert same.bands[1].origin == same.band.origin
    for image, other in ((blue, IMAGE), (IMAGE, red), (IMAGE, IMAGE[:40])):
        with pytest.raises(Refusal, match="cannot be aligned with"):
            read_inputs(Options(image, PSF, pixel_scale=0.05, stars_image=other, stars_psf=PSF))


def test_a_stars_band_without_a_wcs_has_the_scale_of_its_header_or_of_its_psf():
    coarse, scale = IMAGE.reshape(24, 2, 30, 2).sum(axis=(1, 3)), fits.Header({"PIXSCALE": "0.1"})
    for image, psf in ((write("a.fits", coarse, scale), PSF), (coarse, write("p.fits", PSF, scale))):
        inputs = read_inputs(
            Options(IMAGE, PSF, pixel_scale=0.05, stars_image=image, stars_psf=psf, stars_noise=1.0)
        )
        assert inputs.bands[1].pixel_scale == pytest.approx(0.1)
        assert inputs.bands[1].pixels_of(inputs.band, 0.5, 2.5) == pytest.approx([0, 1])
    assert read_band("a.fits", PSF, 1.0).pixel_scale == pytest.approx(0.1)


def test_a_scale_that_overrides_the_images_keyword_overrides_the_same_in_the_stars_band():
    file, red = (write(f"{k}.fits", k * IMAGE, fits.Header({"PIXSCALE": 0.04})) for k in (1, 2))
    stars = read_inputs(Options(file, PSF, pixel_scale=0.05, stars_image=red, stars_psf=PSF)).bands[1]
    assert stars.pixel_scale == pytest.approx(0.05)


def test_dolphins_bands_are_aligned_by_their_coordinates():
    Path(dolphin(image_data=np.hstack([IMAGE, IMAGE]), ra_at_xy_0=-0.5)["image"]).rename("red.h5")
    inputs = read_inputs(Options(dolphin()["image"], PSF, stars_image="red.h5", stars_psf=PSF))
    assert inputs.bands[1].pixels_of(inputs.band, 7, 3) == pytest.approx([17, 3])


@pytest.mark.parametrize("cards", [{"CRPIX1": 160}, {"CRVAL1": 100.0}, {"CRVAL1": 180.0, "CRVAL2": -60.0}])
def test_a_stars_band_that_misses_the_lens_is_refused(cards):
    with pytest.raises(Refusal, match="does not cover the lens"):
        read_inputs(
            Options(
                write("a.fits", IMAGE),
                PSF,
                stars_image=write("b.fits", IMAGE, changed(**cards)),
                stars_psf=PSF,
            )
        )


def test_the_mask_reaches_the_stars_band_by_its_wcs():
    mask = np.zeros(IMAGE.shape)
    mask[5:8, 20:22] = 1
    red = write("red.fits", 2 * IMAGE, changed(CRPIX1=23, CRPIX2=32))
    stars = read_inputs(
        Options(write("a.fits", IMAGE), PSF, mask=mask, stars_image=red, stars_psf=PSF)
    ).bands[1]
    assert np.array_equal(~stars.unmasked, np.roll(mask, (2, 3), (0, 1)))


def test_an_image_whose_whole_middle_is_nan_is_refused():
    image = np.random.default_rng(0).normal(size=(100, 100))
    image[20:80, 20:80] = np.nan
    with pytest.raises(Refusal, match="near the image's middle is NaN"):
        read_inputs(Options(image, PSF, pixel_scale=0.3))


def test_a_centre_outside_the_image_is_refused():
    read_inputs(Options(IMAGE, PSF, pixel_scale=0.05, center_x=55, center_y=20))
    with pytest.raises(Refusal, match="outside the image's 60 x 48"):
        read_inputs(Options(IMAGE, PSF, pixel_scale=0.05, center_x=20, center_y=55))
