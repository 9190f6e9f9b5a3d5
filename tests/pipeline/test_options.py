import inspect
import json
import shutil

import numpy as np
import pytest
from astropy import units as u
from astropy.cosmology import WMAP9, FlatLambdaCDM, FlatwCDM
from astropy.table import Table

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.pipeline.options import OPTIONS, Options
from lenstronomy_gauss.pipeline.run import fit_lens

REDSHIFTS = {"z_lens": 0.2, "z_source": 0.9}
FIBRE = {**REDSHIFTS, "sigma_v": 250, "sigma_v_error": 12, "aperture_radius": 1.5, "seeing": 1.4}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"image": None}, "image is missing"),
        ({"noise": "a", "weight": "b"}, "noise and weight are both given"),
        ({**FIBRE, "kinematics": "a"}, "kinematics and sigma_v are both given"),
        ({"kinematics": "a"}, "needs z_lens and z_source and seeing"),
        ({**FIBRE, "sigma_v_error": None}, "sigma_v needs sigma_v_error"),
        ({"z_lens": 0.2, "kinematics": "a", "seeing": 1}, "kinematics needs z_source"),
        ({"z_lens": 0.2, "log_photometric_mass": 11}, "needs z_lens and z_source"),
        ({"z_lens": 0.9, "z_source": 0.2}, "z_source must exceed z_lens"),
        ({**REDSHIFTS, "z_lens": -99}, "z_lens must be a number from"),
        ({**FIBRE, "sigma_v": 250e3}, "10 to 1000 km/s"),
        ({**FIBRE, "covariance": "a"}, "covariance has no use without kinematics"),
        ({"seeing": 0.8}, "seeing has no use"),
        ({"stars_psf": "a"}, "stars_psf has no use"),
        ({"stars_image": "a", "mass": "power-law"}, "stars_image has no use"),
        ({"center_x": 3}, "center_x needs center_y"),
        ({"center_x": np.inf, "center_y": 3}, "center_x must be"),
        ({"center_x": 3 * u.arcsec, "center_y": 3}, "center_x must be .* pix"),
        ({"pixel_scale": 0.05 / 3600}, "pixel_scale must be .* arcsec"),
        ({"einstein_radius": np.nan}, "einstein_radius must be"),
        ({"einstein_radius": 4 * u.kpc}, "arcsec, not 4.0 kpc"),
        ({"einstein_radius": [1, 2]}, "einstein_radius must be"),
        ({**REDSHIFTS, "cosmology": "H0=0.7 Om0=0.3"}, "H0=70 Om0=0.3.*Planck18"),
        ({"cosmology": "WMAP9"}, "cosmology has no use"),
        ({"mass": "nfw"}, "composite or power-law"),
        ({"quick": "no"}, "True or False"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_bad_options_are_refused(given, message):
    with pytest.raises(Refusal, match=message):
        Options(**{"image": "lens.fits", **given})


def test_quantities_and_numpys_numbers_give_the_plain_settings():
    image = np.ones((3, 3))
    plain = Options(image, **FIBRE, pixel_scale=0.05, seed=3, quick=True).settings()
    fancy = {**FIBRE, "sigma_v": 250e3 * u.m / u.s, "aperture_radius": 0.025 * u.arcmin}
    fancy |= {"pixel_scale": 50 * u.mas / u.pix, "seed": np.int64(3), "quick": np.True_}
    assert json.loads(json.dumps(Options(image, **fancy).settings())) == pytest.approx(plain)


def test_a_cosmology_is_a_name_an_object_or_two_numbers():
    forms = "wmap9", WMAP9, "H0=70, Om0=.3", FlatLambdaCDM(70, 0.3), FlatwCDM(70, 0.3, w0=-0.9)
    stored = [Options(np.ones((3, 3)), **REDSHIFTS, cosmology=each).settings()["cosmology"] for each in forms]
    assert stored[0] == stored[1] != stored[2] == stored[3] != stored[4]


def test_a_files_digest_follows_its_content_and_extension_and_not_its_place(tmp_path):
    (tmp_path / "a").write_text("pixels")
    before = Options(tmp_path / "a").settings()
    assert Options(str(shutil.move(tmp_path / "a", tmp_path / "b"))).settings() == before
    assert Options(f"{tmp_path}/b[1]").settings() != Options(f"{tmp_path}/b[2]").settings()
    (tmp_path / "b").write_text("pixelz")
    assert Options(tmp_path / "b").settings() != before
    with pytest.raises(Refusal, match="cannot read image"):
        Options(tmp_path / "a").settings()


def test_an_arrays_digest_follows_its_values_shape_mask_and_unit():
    image = np.arange(2000.0).reshape(40, 50)
    nudged = np.where(image == 1000, 1000 + 1e-9, image)
    arrays = [image, nudged, image.reshape(50, 40), np.ma.masked_equal(image, 7), image * u.Jy]
    assert len({Options(each).settings()["image"] for each in arrays}) == len(arrays)
    assert Options(np.asfortranarray(image, ">f4")).settings() == Options(image).settings()
    tables = [{"v_rms": [200.0]}, Table({"v_rms": [200.0]}), {"v_rms": [201.0]}]
    digests = [Options(image, kinematics=t, seeing=1, **REDSHIFTS).settings()["kinematics"] for t in tables]
    assert digests[0] == digests[1] != digests[2]


def test_fit_lens_takes_and_documents_every_option():
    parameters = inspect.signature(fit_lens).parameters
    assert set(parameters) == {*OPTIONS, "out", "progress", "processes"}
    assert all(parameters[name].default == getattr(Options, name) for name in OPTIONS if name != "image")
    documented = {name for line in inspect.getdoc(fit_lens).splitlines() for name in line.split(", ")}
    assert set(parameters) <= documented
