"""Whole fits of lenses with neighbours, discs and several bands, which lenstronomy simulates."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from lenstronomy.ImSim.MultiBand.single_band_multi_model import SingleBandMultiModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.Util.class_creator import create_image_model

from lenstronomy_gauss import (
    FittingSequence,
    KinematicLikelihood,
    fit_lens,
    parameter_lists,
    plot_fit,
    summarize,
)

from .test_fit import check_surrogates

pytestmark = pytest.mark.slow

ROUND = {"e1": 0.06, "e2": 0.03, "center_x": 0.0, "center_y": 0.0}
GALAXY = {"amp": 900, "R_sersic": 1.1, "n_sersic": 3.5, **ROUND}
NEIGHBOUR = {
    "amp": 1100,
    "R_sersic": 0.45,
    "n_sersic": 2.5,
    "e1": -0.1,
    "e2": 0.1,
    "center_x": 1.9,
    "center_y": -1.2,
}
SOURCE = {
    "amp": 1500,
    "R_sersic": 0.14,
    "n_sersic": 1.2,
    "e1": 0.1,
    "e2": -0.2,
    "center_x": 0.13,
    "center_y": 0.09,
}
POWER_LAW = {"lens_model_list": ["EPL", "SIS"]}
QUICK = {"quick": True, "progress": False}


def lenses(neighbour):
    return [
        {"theta_E": 1.2, "gamma": 2.05, **ROUND},
        {"theta_E": neighbour, "center_x": 1.9, "center_y": -1.2},
    ]


def observed(path, model, lens, source, lights, pixel=0.08, degrees=0, width=1.1, offset=(0, 0)):
    """Write a FITS file whose WCS is wrong by that offset. Return the flux of its arcs."""
    side, (cos, sin) = round(7 / pixel), (np.cos(np.radians(degrees)), np.sin(np.radians(degrees)))
    matrix = pixel * np.array([[-cos, sin], [sin, cos]])
    ra, dec = offset - matrix @ np.full(2, (side - 1) / 2)
    psf = np.exp(-0.5 * (np.hypot(*np.indices((13, 13)) - 6) / width) ** 2)
    model = model | {
        "source_light_model_list": ["SERSIC_ELLIPSE"],
        "lens_light_model_list": len(lights) * ["SERSIC_ELLIPSE"],
    }
    grid = {
        "ra_at_xy_0": ra,
        "dec_at_xy_0": dec,
        "transform_pix2angle": matrix,
        "image_data": np.zeros((side, side)),
    }
    images = create_image_model(
        grid,
        {"psf_type": "PIXEL", "kernel_point_source": psf / psf.sum()},
        {"supersampling_factor": 4},
        model,
    )
    clean = images.image(lens, [source], lights)
    noise = np.sqrt(1 + clean / 30)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [30.0, 0.0]
    wcs.wcs.crpix, wcs.wcs.cd = [(side + 1) / 2] * 2, matrix / 3600
    image = fits.PrimaryHDU(np.random.default_rng(side).normal(clean, noise), wcs.to_header())
    fits.HDUList([image, fits.ImageHDU(noise, name="ERR"), fits.ImageHDU(psf, name="PSF")]).writeto(path)
    return images.source_surface_brightness([source], lens).sum()


def assert_recovers(report, most=0.6, **truths):
    """Each is within 2.5 sigma of its truth, with an error of at ``most`` that fraction of it."""
    for name, truth in truths.items():
        assert abs(report[name]["value"] - truth) < 2.5 * report[name]["error"] < 2.5 * most * abs(truth), (
            name
        )


@pytest.mark.parametrize("radius", [0.0, 0.45])
def test_a_neighbours_mass_is_measured_apart_from_the_main_galaxys(radius, tmp_path):
    source = SOURCE | {"center_x": 0.13 + 0.85 * radius, "center_y": 0.09 - 0.53 * radius}
    observed(tmp_path / "a.fits", POWER_LAW, lenses(radius), source, [GALAXY, NEIGHBOUR])
    fit = fit_lens(tmp_path / "a.fits", **QUICK)
    (neighbour,) = fit.report["neighbours"]
    assert fit.report["status"] == "good" and fit.kwargs_model["lens_model_list"][4:] == ["SIS"]
    assert (neighbour["x"], neighbour["y"]) == pytest.approx((1.9, -1.2), abs=0.02)
    assert (
        abs(neighbour["einstein_radius"]["value"] - radius) < 3 * neighbour["einstein_radius"]["error"] < 0.4
    )
    assert_recovers(fit.report, 0.04, einstein_radius=1.2)
    check_surrogates(fit)


def test_a_user_names_a_neighbour_forbids_its_mass_and_marks_the_images(tmp_path):
    observed(tmp_path / "a.fits", POWER_LAW, lenses(0), SOURCE, [GALAXY, NEIGHBOUR])
    table = {"column": [20, 30, 54], "row": [28, 54, 36], "kind": ["", "image", "image"]}
    table |= {"mass": ["no", "", ""], "name": ["$G_2", "", ""]}
    fit = fit_lens(tmp_path / "a.fits", neighbours=table, mass="power-law", **QUICK)
    assert [(each["name"], each["einstein_radius"]) for each in fit.report["neighbours"]] == [("$G_2", None)]
    assert fit.report["status"] == "good" and len(fit.kwargs_model["lens_model_list"]) == 3
    assert_recovers(fit.report, 0.02, einstein_radius=1.2)


def test_find_lens_masks_the_neighbour_that_a_users_model_lacks(tmp_path):
    observed(tmp_path / "a.fits", POWER_LAW, lenses(0), SOURCE, [GALAXY, NEIGHBOUR | {"amp": 400}])
    image, noise, psf = (fits.getdata(tmp_path / "a.fits", k).astype(float) for k in range(3))
    grid = {"ra_at_xy_0": 3.48, "dec_at_xy_0": -3.48, "transform_pix2angle": np.diag([-0.08, 0.08])}
    band = [
        {"image_data": image, "noise_map": noise, **grid},
        {"psf_type": "PIXEL", "kernel_point_source": psf / psf.sum()},
        {},
    ]
    free = {name: (0.0, -0.5, 0.5) for name in ROUND}
    params = {"lens_model": parameter_lists({"theta_E": (0.7, 0.1, 3), **free})}
    params["lens_light_model"] = parameter_lists({"R_sersic": (1, 0.1, 5), "n_sersic": (4, 1, 6), **free})
    model = {"lens_model_list": ["SIE"], "lens_light_model_list": ["SERSIC_ELLIPSE"]}
    fit = FittingSequence(
        {"multi_band_list": [band], "multi_band_type": "single-band"}, model, {}, {}, params, verbose=False
    )
    _, best, unmasked = fit.find_lens(progress=False)
    assert not unmasked[28, 20] and unmasked[54, 30]
    assert best["kwargs_lens"][0]["theta_E"] == pytest.approx(1.2, rel=0.03)


def test_the_stars_and_their_kinematics_follow_a_bulge_in_a_disc(tmp_path):
    lights = [
        GALAXY | {"amp": 3000, "R_sersic": 0.4, "n_sersic": 2.5},
        GALAXY | {"amp": 700, "R_sersic": 1.3, "n_sersic": 1.0, "e1": 0.36, "e2": 0.18},
    ]
    stars = {"light_model_list": 2 * ["SERSIC_ELLIPSE"], "kwargs_light": lights}
    model = {
        "lens_model_list": ["NFW_ELLIPSE_GAUSS_DEC", "STARS_GAUSS_DEC"],
        "lens_profile_kwargs_list": [{}, stars],
    }
    lens = [{"Rs": 12.0, "alpha_Rs": 1.0, **ROUND, "e1": 0.12, "e2": 0.06}, {"alpha_1": 0.9, "gradient": 0.1}]
    observed(tmp_path / "a.fits", model, lens, SOURCE, lights)
    edges, true = np.array([0, 0.4, 0.9, 1.5]), summarize(model, lens)
    annuli, seeing = {"aperture_type": "IFU_shells", "r_bins": edges}, {"psf_type": "GAUSSIAN", "fwhm": 0.8}
    tracer = {
        "tracer_model_list": stars["light_model_list"],
        "kwargs_tracer": lights,
        "axial_symmetry": "axi_sph",
    }
    v_rms = KinematicLikelihood(
        0.25, 0.9, model, annuli, seeing, np.ones(3), np.ones(3), inclination=80, **tracer
    ).predict(lens)
    table = {"r_inner": edges[:-1], "r_outer": edges[1:], "v_rms": v_rms, "error": 0.025 * v_rms}
    fit = fit_lens(tmp_path / "a.fits", kinematics=table, seeing=0.8, z_lens=0.25, z_source=0.9, **QUICK)
    bulge, disc = fit.report["bands"][0]["ellipses"]
    assert fit.report["status"] == "good" and fit.report["kinematics"]["chi2"] < 4
    assert [bulge["e1"], disc["e1"], disc["e2"]] == pytest.approx([0.06, 0.36, 0.18], abs=0.05)
    assert len(fit.draws(1)[0]["kwargs_lens"][1]["kwargs_light"]) == 2
    assert_recovers(fit.report, halo_fraction=true.halo_fraction(), half_light_radius=true.half_light_radius)
    check_surrogates(fit)


def test_a_band_may_lack_the_arcs_and_another_the_galaxy(tmp_path):
    observed(tmp_path / "red.fits", POWER_LAW, lenses(0), SOURCE | {"amp": 0}, [GALAXY], 0.1)
    observed(tmp_path / "blue.fits", POWER_LAW, lenses(0), SOURCE, [GALAXY | {"amp": 1}], degrees=20)
    report = fit_lens(tmp_path / "red.fits", further_bands=[tmp_path / "blue.fits"], **QUICK).report
    assert_recovers(report, 0.03, einstein_radius=1.2)
    assert (
        report["bands"][1]["offset"] is None and "magnification_2" in report and "magnification" not in report
    )
    assert "In band 1, the source is not detected" in " ".join(report["notes"])
    with pytest.raises(ValueError, match="In band stars_image, there is no galaxy"):
        fit_lens(tmp_path / "red.fits", stars_image=tmp_path / "blue.fits", **QUICK)


def test_bands_of_other_pixels_share_the_lens_and_each_has_its_own_source(tmp_path):
    sources = [SOURCE, SOURCE | {"amp": 500, "R_sersic": 0.26, "center_x": 0.17}]
    lensed = [
        observed(tmp_path / "blue.fits", POWER_LAW, lenses(0), sources[0], [GALAXY]),
        observed(
            tmp_path / "red.fits",
            POWER_LAW,
            lenses(0),
            sources[1],
            [GALAXY | {"amp": 1500}],
            0.11,
            37,
            1.4,
            (0.16, -0.09),
        ),
    ]
    out = tmp_path / "out"
    fit = fit_lens(
        tmp_path / "blue.fits", further_bands=[tmp_path / "red.fits"], mass="power-law", out=out, **QUICK
    )
    report = fit.report
    assert report["status"] == "good" and report["bands"][1]["offset"] == pytest.approx(
        [0.16, -0.09], abs=0.01
    )
    assert [band["chi2_per_pixel"] for band in report["bands"]] == pytest.approx([1, 1], abs=0.1)
    assert_recovers(report, 0.02, einstein_radius=1.2)
    for source, arcs, suffix in zip(sources, lensed, ("", "_2"), strict=True):
        flux = LightModel(["SERSIC_ELLIPSE"]).total_flux([source])[0]
        truths = {
            "source_flux": flux,
            "magnification": arcs / flux,
            "source_half_light_radius": source["R_sersic"],
        }
        assert_recovers(report, **{name + suffix: value for name, value in truths.items()})
    image, stored = fits.getdata(tmp_path / "red.fits"), json.loads((out / "model.json").read_text())
    model, left = (
        fits.getdata(out / "model.fits", "MODEL_2"),
        fits.getdata(out / "residuals.fits", "RESIDUALS_2"),
    )
    assert np.nanmax(np.abs(model + left - image)) < 1e-6
    grid = {name: np.array(value) for name, value in stored["kwargs_pixel_grid_2"].items()} | {
        "image_data": image
    }
    psf = fits.getdata(tmp_path / "red.fits", "PSF").astype(float)
    band = [grid, {"psf_type": "PIXEL", "kernel_point_source": psf / psf.sum()}, {"supersampling_factor": 3}]
    lists = (stored["kwargs_result"][f"kwargs_{part}"] for part in ("lens", "source", "lens_light"))
    again = SingleBandMultiModel(
        [band, band], stored["kwargs_model"], band_index=1, linear_solver=False
    ).image(*lists)
    assert np.nanmedian(np.abs(again / model - 1)[model > 10]) < 0.02
    assert [axes.get_ylabel() for axes in plot_fit(fit).axes[:10:5]] == ["band 1, arcsec", "band 2, arcsec"]
