import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from numpy.testing import assert_allclose

from lenstronomy_gauss import FittingSequence, Galkin, KinematicLikelihood, parameter_lists, summarize

from ..kinematics.direct import COSMO
from ..kinematics.models import SEEING, SHELLS
from .lens import CENTER, GALAXY, LENS, MODEL, band, errors, settings, vector

pytestmark = pytest.mark.filterwarnings("error::lenstronomy_gauss.FitWarning")
STEP = [["follow_light", {}]]


def followed(arguments, **options):
    sequence = FittingSequence(**arguments)
    sequence.fit_sequence([["follow_light", options]])
    return sequence


def frozen(sequence):
    return sequence.kwargs_model["lens_profile_kwargs_list"][0]


def test_the_stars_become_the_true_ones_and_the_halo_is_recovered():
    arguments = settings("STARS_GAUSS_DEC", noise=0)
    sequence = followed(arguments)
    assert arguments["kwargs_model"]["lens_profile_kwargs_list"][0] is frozen(sequence)
    assert (frozen(sequence)["kwargs_light"][0]["amp"] >= 0).all()
    assert vector(sequence)[1] == pytest.approx(0.8, abs=0.5 * errors(sequence)[1])
    x, y = np.array([0.3, -1.0, 0.1]), np.array([0.2, 0.4, 1.5])
    stars = LensModel(["STARS_GAUSS_DEC"], profile_kwargs_list=[frozen(sequence)])
    true = LensModel(["CHAMELEON"]).alpha(x, y, LENS[:1])
    assert_allclose(stars.alpha(x, y, sequence.best_fit()["kwargs_lens"][:1]), true, atol=0.01)
    before = vector(sequence)
    sequence.fit_sequence(STEP)
    assert np.abs((vector(sequence) - before) / errors(sequence)).max() < 0.3


@pytest.mark.slow
def test_the_errors_cover_the_lights_own_uncertainty():
    true, pulls = summarize(MODEL, LENS), []
    for seed in range(24):
        sequence = followed(settings("STARS_GAUSS_DEC", seed))
        best, drawn = (
            summarize(sequence.kwargs_model, each) for each in (sequence.best_fit(), sequence.draws(100))
        )
        pulls.append((best.halo_fraction() - true.halo_fraction()) / drawn.halo_fraction().std())
    assert abs(np.mean(pulls)) < 3 / np.sqrt(24)
    assert np.std(pulls) == pytest.approx(1, abs=3 / np.sqrt(48))


def test_kinematics_get_the_same_stars():
    arguments = settings("STARS_GAUSS_DEC", noise=0)
    model = {"mass_profile_list": MODEL["lens_model_list"], "light_profile_list": ["CHAMELEON"]}
    tracer = [{"amp": 1.0, **GALAXY}]
    measured = Galkin(model | {"anisotropy_model": "isotropic"}, SHELLS, SEEING, COSMO).dispersion_map(
        LENS, tracer, {}
    )
    options = {"tracer_model_list": ["CHAMELEON"], "kwargs_tracer": tracer, "cosmo": COSMO}
    data = (SHELLS, SEEING, measured, [1.0] * 4)
    settings_of_likelihood = arguments["kwargs_likelihood"]
    settings_of_likelihood["custom_logL_addition"] = KinematicLikelihood(
        0.5, 2, arguments["kwargs_model"], *data, **options
    )
    sequence = followed(arguments)
    predicted = settings_of_likelihood["custom_logL_addition"].predict(**sequence.best_fit())
    anew = KinematicLikelihood(0.5, 2, sequence.kwargs_model, *data, **options)
    assert_allclose(predicted, anew.predict(**sequence.best_fit()), rtol=1e-12)
    assert_allclose(predicted, measured, atol=1)


def test_the_sky_and_a_neighbour_carry_no_mass_and_the_band_is_chosen():
    arguments = settings("STARS_GAUSS_DEC", noise=0)
    blank = band(noise=0)
    blank[0]["image_data"] *= 2
    arguments["kwargs_data_joint"] = {
        "multi_band_list": [band(noise=0), blank],
        "multi_band_type": "multi-linear",
    }
    arguments["kwargs_model"] |= {
        "lens_light_model_list": ["UNIFORM", "GAUSSIAN", "CHAMELEON"],
        "lens_light_profile_kwargs_list": None,
    }
    arguments["kwargs_params"]["lens_light_model"] = parameter_lists(
        {}, {"sigma": 0.2, "center_x": 1.7, "center_y": 1.7}, GALAXY
    )
    stars = frozen(followed(arguments, light_indexes=[0, 2], band=1))
    assert stars["light_model_list"] == ["CHAMELEON"]
    assert stars["kwargs_light"][0]["amp"] == pytest.approx(300, rel=1e-3)


def test_light_beyond_the_image_is_warned_of():
    arguments = settings("STARS_GAUSS_DEC")
    arguments["kwargs_model"]["lens_light_profile_kwargs_list"] = [{"n_comp": 14}]
    arguments["kwargs_params"]["lens_light_model"][2][0]["sigma_width"] = 60.0
    with pytest.warns(UserWarning, match="does not constrain the stars' outer light"):
        sequence = followed(arguments)
    assert vector(sequence)[1] == pytest.approx(0.8, abs=3 * errors(sequence)[1])
    assert (frozen(sequence)["kwargs_light"][0]["amp"] >= 0).all()


def test_light_that_has_not_settled_is_warned_of():
    with pytest.warns(UserWarning, match="not settled in 1 rounds"):
        followed(settings("STARS_GAUSS_DEC"), max_rounds=1)


def test_a_function_that_may_hide_old_light_is_warned_of():
    arguments = settings("STARS_GAUSS_DEC")
    first = {
        "light_model_list": ["SERSIC"],
        "kwargs_light": [{"amp": 1, "R_sersic": 1, "n_sersic": 3, **CENTER}],
    }
    arguments["kwargs_model"]["lens_profile_kwargs_list"] = [first, {}, {}]
    arguments["kwargs_likelihood"]["custom_logL_addition"] = lambda **_: 0.0
    with pytest.warns(UserWarning, match="would keep the stars' old light"):
        sequence = followed(arguments, search=[["SIMPLEX", {"n_iterations": 2}]])
    assert frozen(sequence)["light_model_list"] == ["MGE_SET_ELLIPSE"]


@pytest.mark.parametrize(
    ("stars", "options", "message"),
    [
        ("CHAMELEON", {}, "needs a STARS_GAUSS_DEC"),
        ("STARS_GAUSS_DEC", {"lens_index": 1}, r"lens_index must be one of \[0\]"),
        ("STARS_GAUSS_DEC", {"band": 1}, "band must be"),
        ("STARS_GAUSS_DEC", {"light_indexes": [3]}, "light_indexes must be"),
        ("STARS_GAUSS_DEC", {"light_indexes": []}, "not the sky"),
    ],
)
def test_bad_options_are_named(stars, options, message):
    with pytest.raises(ValueError, match=message):
        followed(settings(stars), **options)


def test_an_image_without_a_galaxy_is_named():
    arguments = settings("STARS_GAUSS_DEC")
    arguments["kwargs_data_joint"]["multi_band_list"][0][0]["image_data"] *= -1
    with pytest.raises(ValueError, match="no positive amplitude"):
        followed(arguments)


def test_the_stars_go_on_following_after_new_settings():
    arguments = settings("STARS_GAUSS_DEC")
    arguments["kwargs_params"]["lens_light_model"][2][0].update(e1=0.14, e2=0.04)
    sequence, free = followed(arguments), followed(settings("STARS_GAUSS_DEC"))
    release = {"lens_light_remove_fixed": [[0, ["e1", "e2"]]], "kwargs_model": arguments["kwargs_model"]}
    sequence.fit_sequence([["update_settings", release], ["least_squares", None]])
    assert np.abs((vector(sequence) - vector(free)) / errors(free)).max() < 0.5
    assert_allclose(errors(sequence), errors(free), rtol=0.2)
    own = [{"light_model_list": ["CHAMELEON"], "kwargs_light": [{"amp": 1.0, **GALAXY}]}, {}, {}]
    with pytest.warns(UserWarning, match="no longer follows"):
        sequence.update_settings({"lens_profile_kwargs_list": own})
    sequence.least_squares()
    assert frozen(sequence)["light_model_list"] == ["CHAMELEON"]


def test_a_second_fit_with_the_same_dictionaries_leaves_the_first_alone():
    arguments = settings("STARS_GAUSS_DEC")
    first = followed(arguments)
    before = first.best_fit_likelihood()
    followed(arguments | {"kwargs_data_joint": settings(seed=1)["kwargs_data_joint"]})
    assert first.best_fit_likelihood() == before
