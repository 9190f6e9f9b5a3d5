"""The steps find_lens and free_source, on lenstronomy's images of real galaxies."""

import contextlib
import copy
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from lenstronomy.Plots.model_plot import ModelPlot
from lenstronomy.Util.class_creator import create_image_model
from scipy.stats import norm

from lenstronomy_gauss import FittingSequence, FitWarning, KinematicLikelihood, parameter_lists, summarize
from lenstronomy_gauss.imaging.noise import WHITE
from lenstronomy_gauss.imaging.optics import Optics
from lenstronomy_gauss.plugin.fitting.steps import sequence
from lenstronomy_gauss.plugin.fitting.surrogate.quadratic import Quadratic

from .galaxies import SMALL, mock

pytestmark = pytest.mark.filterwarnings("error::lenstronomy_gauss.FitWarning")
STEPS = [["find_lens", {"progress": False}], ["free_source", {"rounds": 2, "progress": False}]]


def fitted(arguments, steps=STEPS):
    fit = FittingSequence(**arguments)
    fit.fit_sequence(steps)
    return fit


def check(fit, true, most=0.1):
    found = summarize(fit.kwargs_model, fit.draws(100))
    assert found.einstein_radius.mean() == pytest.approx(true.einstein_radius, rel=0.01)
    assert found.slope.mean() == pytest.approx(true.slope, abs=4 * found.slope.std())
    assert found.slope.std() < most
    return found


@pytest.fixture(scope="module")
def stored():
    arguments, true = mock(0, 500)
    given = copy.deepcopy(arguments)
    return pickle.dumps(fitted(arguments)), true, arguments, given


@pytest.fixture
def fit(stored):
    return pickle.loads(stored[0])


def test_a_lens_is_recovered_with_no_start_and_no_source(fit, stored):
    _, true, arguments, given = stored
    check(fit, true, 0.05)
    data, noise, mask, galaxy, arcs, _ = fit.reconstruction()
    assert np.mean(((data - galaxy - arcs) / noise)[mask] ** 2) == pytest.approx(1, abs=0.1)
    assert np.linalg.norm(arcs) == pytest.approx(500, rel=0.05)
    assert all(
        arguments[key] == given[key] for key in ("kwargs_model", "kwargs_likelihood", "kwargs_constraints")
    )
    with pytest.raises(ValueError, match="band 1 has no free source"):
        fit.reconstruction(1)


@pytest.mark.filterwarnings("ignore:.* in (log10|.*subtract)", "ignore:Tight layout")  # its own plots
def test_lenstronomy_draws_the_same_arcs_from_the_best_fit(fit):
    (image, psf, numerics), best, ours = fit.multi_band_list[0], fit.best_fit(), fit.reconstruction()
    model = create_image_model(image, psf, numerics, fit.kwargs_model)
    arcs = model.source_surface_brightness(best["kwargs_source"], best["kwargs_lens"])
    assert np.linalg.norm((arcs - ours.arcs)[ours.mask]) < 0.02 * np.linalg.norm(arcs)
    light = model.lens_surface_brightness(best["kwargs_lens_light"])
    assert np.linalg.norm((light - ours.galaxy)[ours.mask]) < 0.02 * np.linalg.norm(light)
    plot = ModelPlot(fit.multi_band_list, fit.kwargs_model, best, image_likelihood_mask_list=[ours.mask])
    assert plot.plot_main()[1].size == 6
    plt.close("all")


def test_the_likelihood_has_no_history_and_its_expansion_is_that_of_its_values(fit):
    posterior, best = fit._posterior(), fit._result.best
    steps = 0.05 * np.linalg.cholesky(best.covariance).T
    start = best.vector + 10 * steps.sum(axis=0)
    above, below = (posterior.log_probability(start + sign * steps) for sign in (1, -1))
    assert (fit._posterior().log_probability((start + steps)[::-1])[::-1] == above).all()
    assert (below - above) / 2 == pytest.approx(steps @ posterior.expansion(start).gradient, abs=2e-3)
    assert fit.likelihood_class.logL(start + steps[0]) == pytest.approx(above[0], abs=1e-6)


@pytest.mark.parametrize(("error", "expected"), [(0.21, ["unexplained_arcs"]), (0.19, [])])
def test_arcs_with_an_error_of_over_a_fifth_are_unexplained(fit, error, expected):
    best = fit._result.best
    fit._sources = {0: fit._sources[0]._replace(missed=error)}
    assert [each.code for each in fit._posterior().diagnostics(best)] == expected


def test_the_mask_can_change_under_a_free_source(fit, stored):
    mask = np.hypot(*np.indices((70, 70)) - 34.5) < 27
    mask[:, 40] = False
    fit.update_settings(kwargs_likelihood={"image_likelihood_mask_list": [mask]})
    fit.least_squares(progress=False)
    check(fit, stored[1], 0.05)
    assert (fit.reconstruction().mask == mask).all()


@pytest.mark.slow
def test_a_chain_states_its_importance_sampling_and_resumes(fit, stored, tmp_path):
    options = {"checkpoint": tmp_path / "chain.h5", "progress": False}
    with pytest.warns(FitWarning, match="not converged"):
        first = fit.sample(10, **options)[1]
    effective, count = fit.chain.importance_ess
    assert 0.5 * count < effective <= count and f"sample size {effective:.0f} of {count}" in str(fit.chain)
    for again in (fit, pickle.loads(stored[0])):
        with pytest.warns(FitWarning, match="not converged"):
            assert (again.sample(10, **options)[1] == first).all()
    fit.update_settings(lens_add_fixed=[[0, ["gamma"]]])
    with pytest.raises(ValueError, match="sampled another likelihood"):
        fit.sample(10, **options)


@pytest.fixture
def misplaced(fit, monkeypatch):
    """The fit, whose surrogates have a false slope of 2.5 per sigma in the Einstein radius."""
    best, exact = fit._result.best, Quadratic.squares

    def squares(self, vectors, *others):
        residuals, rest = exact(self, vectors, *others)
        return residuals, rest + 2.5 * (vectors[..., 0] - best.vector[0]) / best.errors[0]

    monkeypatch.setattr(Quadratic, "squares", squares)
    return fit


@pytest.mark.slow
def test_a_poor_surrogate_is_rebuilt_and_its_chain_resumes(misplaced, stored, tmp_path):
    best, checkpoint = misplaced._result.best, tmp_path / "chain.h5"
    with pytest.warns(FitWarning):
        misplaced._sample(max_steps=2, n_walkers=30, checkpoint=checkpoint, progress=False, quick=True)
    misplaced._sample(checkpoint=checkpoint, progress=False, quick=True)
    (effective, count), draws = misplaced.chain.importance_ess, misplaced.draws()
    radii = [draw["kwargs_lens"][0]["theta_E"] for draw in draws]
    assert effective > 0.6 * count and not misplaced.diagnostics
    assert np.mean(radii) == pytest.approx(best.vector[0], abs=0.5 * best.errors[0])
    again = pickle.loads(stored[0])
    again._sample(checkpoint=checkpoint, progress=False, quick=True)
    assert (again.chain.samples == misplaced.chain.samples).all()


def test_a_chain_of_fixed_length_on_a_poor_surrogate_is_doubtful(misplaced, monkeypatch):
    monkeypatch.setattr(sequence, "_FULL", (50, 40))
    with pytest.warns(FitWarning):
        misplaced.sample(5, progress=False)
    assert {each.code for each in misplaced.diagnostics} >= {"poor_approximation", "not_converged"}


@pytest.mark.parametrize(
    ("part", "change", "options", "words"),
    [
        (
            "kwargs_model",
            {"source_deflection_scaling_list": [1.1], "source_light_model_list": ["UNIFORM"]},
            {},
            "one plane",
        ),
        ("kwargs_data_joint", {"multi_band_type": "joint-linear"}, {}, "multi-linear"),
        ("kwargs_constraints", {}, {"nodes": 5}, "nodes"),
        ("kwargs_constraints", {}, {"slope_error": -0.1}, "slope_error"),
    ],
)
def test_what_a_free_source_cannot_honour_is_refused_and_changes_nothing(
    stored, part, change, options, words
):
    arguments = copy.deepcopy(stored[3])
    arguments[part] |= change
    arguments["kwargs_params"]["source_model"] = parameter_lists({})
    fit = FittingSequence(**arguments)
    with pytest.raises(ValueError, match=words):
        fit.free_source(**options)
    assert fit.kwargs_model.get("source_light_model_list") != ["INTERPOL"]


@pytest.mark.parametrize(
    ("psf", "numerics"),
    [
        ("PIXEL", {"supersampling_factor": 2, "supersampling_kernel_size": None}),
        ("PIXEL", {"supersampling_factor": 3, "supersampling_kernel_size": 3}),
        ("GAUSSIAN", {"supersampling_factor": 3}),
    ],
)
def test_a_supersampled_convolution_of_the_arcs_is_lenstronomys(stored, psf, numerics):
    arguments, side = copy.deepcopy(stored[3]), numerics["supersampling_factor"]
    y, x = np.indices((15, 15)) - 7
    kernel = {
        "kernel_point_source": np.exp(-(x**2 + 3 * y**2 + x * y) / 9) * (8 + x),
        "point_source_supersampling_factor": side,
    }
    band = arguments["kwargs_data_joint"]["multi_band_list"][0]
    band[1:] = (
        {"psf_type": psf, **(kernel if psf == "PIXEL" else {"fwhm": 0.09, "pixel_size": 0.07})},
        numerics | {"supersampling_convolution": True},
    )
    ours = FittingSequence(**arguments).likelihood_class.image_likelihood.bands[0]
    optics, theirs = Optics(ours.frame(), WHITE, side), create_image_model(*band, {}).ImageNumerics

    def sky(points):
        return np.exp(-(np.abs((points - 0.4 - 0.13j) / 0.06) ** 2)) * (points.imag + 1)

    x, y = theirs.coordinates_evaluate
    true = theirs.re_size_convolve(sky(x + 1j * y)) / optics.frame.pixel**2
    np.testing.assert_allclose(optics.blurred(sky(optics.points)), true, atol=1e-9)
    rays, residuals = (np.random.default_rng(0).normal(size=n) for n in (optics.size, true.size))
    assert residuals @ optics.whitened(optics.blurred(rays)) == pytest.approx(
        optics.transposed(residuals) @ rays
    )


@pytest.mark.slow
def test_a_free_source_takes_a_supersampled_convolution(stored):
    arguments = copy.deepcopy(stored[3])
    arguments["kwargs_data_joint"]["multi_band_list"][0][2] |= {
        "supersampling_factor": 3,
        "supersampling_convolution": True,
    }
    check(fitted(arguments), stored[1])


@pytest.mark.slow
def test_a_systematic_error_widens_the_slope_by_itself(fit, stored):
    before = check(fit, stored[1]).slope.std()
    fit.free_source(rounds=2, slope_error=0.1, progress=False)
    assert check(fit, stored[1], 0.2).slope.std() == pytest.approx(np.hypot(before, 0.1), rel=0.25)


@pytest.mark.slow
def test_two_bands_have_a_source_each_and_say_more_than_one(stored):
    arguments, true = mock(0, 500, bands=2)
    fit = fitted(arguments)
    assert check(fit, true).slope.std() < check(pickle.loads(stored[0]), true).slope.std()
    for band in range(2):
        data, _, mask, galaxy, arcs, source = fit.reconstruction(band)
        assert (data - galaxy - arcs)[mask].std() < 1.05
        assert (fit.best_fit()["kwargs_source"][band]["image"] == source["image"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("sky", [True, False])
def test_it_replaces_a_parametric_source_under_a_sersic_light_and_a_gaussian_psf(sky):
    grid = mock(0, 150)[0]["kwargs_data_joint"]["multi_band_list"][0][0]
    psf, shape = {"psf_type": "GAUSSIAN", "fwhm": 0.15}, {"center_x": 0.0, "center_y": 0.0}
    model = {
        "lens_model_list": ["SIS"],
        "source_light_model_list": ["SERSIC"],
        "lens_light_model_list": ["SERSIC"],
    }
    source = {"amp": 3000, "R_sersic": 0.15, "n_sersic": 1, "center_x": 0.2, "center_y": 0.1}
    light = {"amp": 2000, "R_sersic": 0.8, "n_sersic": 3, **shape}
    clean = create_image_model(grid, psf, {}, model).image([{"theta_E": 1.23, **shape}], [source], [light])
    grid["image_data"] = np.random.default_rng(0).normal(clean)
    params = {
        "lens_model": parameter_lists({"theta_E": (1.15, 0.5, 2), **shape}),
        "source_model": parameter_lists(
            {"R_sersic": (0.2, 0, 1), "n_sersic": 1, "center_x": SMALL, "center_y": SMALL}
        ),
        "lens_light_model": parameter_lists(
            {"R_sersic": (1.0, 0.1, 3), "n_sersic": (2.5, 1, 6), **shape}, *[{}] * sky
        ),
    }
    model["lens_light_model_list"] += ["UNIFORM"] * sky
    data = {"multi_band_list": [[grid, psf, {}]], "multi_band_type": "single-band"}
    fit = FittingSequence(
        data, model, {}, {"prior_source": [[0, "R_sersic", 0.2, 0.1]]}, params, verbose=False
    )
    fit.fit_sequence(
        [
            ["free_source", {"progress": False}],
            ["PSO", {"n_particles": 4, "n_iterations": 1, "sigma_scale": 1e-6}],
        ]
    )
    best = fit.best_fit()
    assert best["kwargs_lens"][0]["theta_E"] == pytest.approx(1.23, abs=0.005)
    assert best["kwargs_lens_light"][0] == pytest.approx(light, rel=0.1)


@pytest.mark.slow
def test_stars_and_a_halo_are_sampled_with_kinematics_on_two_processes():
    arguments, true = mock(0, 150, composite=True)
    fit, (model, lens) = fitted(arguments), true._arguments[:2]
    observed = (
        {"aperture_type": "IFU_shells", "r_bins": [0, 0.4, 0.9, 1.5]},
        {"psf_type": "GAUSSIAN", "fwhm": 0.7},
    )
    light = [{"amp": 1, **{name: value for name, value in lens[1].items() if name != "alpha_1"}}]
    v_rms = KinematicLikelihood(0.3, 1, model, *observed, [1] * 3, [1] * 3).predict(lens, light)
    anisotropy = {"anisotropy_model": "const", "kwargs_anisotropy": {"beta": norm(0, 0.1)}}
    term = KinematicLikelihood(0.3, 1, fit.kwargs_model, *observed, v_rms, [2] * 3, **anisotropy)
    fit.update_settings(kwargs_likelihood={"custom_logL_addition": term})
    fit.sample(threadCount=2, progress=False)
    fractions = check(fit, true, 0.05).halo_fraction()
    assert fractions.mean() == pytest.approx(true.halo_fraction(), abs=3 * fractions.std())
    assert fit.chain.converged and fit.chain.importance_ess[0] > 200


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.5, 2.2])
def test_a_fit_in_the_wrong_basin_warns_and_the_search_mends_it(radius):
    arguments, true = mock(1, 150)
    arguments["kwargs_params"]["lens_model"][0][0]["theta_E"] = radius
    with pytest.warns(FitWarning):
        fitted(copy.deepcopy(arguments), STEPS[1:])
    check(fitted(arguments), true)


@pytest.mark.slow
def test_the_steps_can_be_repeated_as_bands_priors_and_hints_change():
    arguments, true = mock(0, 150, composite=True, bands=2)
    first, second = (band[0] for band in arguments["kwargs_data_joint"]["multi_band_list"])
    first["noise_map"][3, 4] = np.inf
    second |= {"image_data": 100 * second["image_data"], "noise_map": 100 * second["noise_map"]}
    observed = {"aperture_type": "slit", "length": 1, "width": 1}, {"psf_type": "GAUSSIAN", "fwhm": 0.7}
    term = KinematicLikelihood(
        0.3, 1, arguments["kwargs_model"], *observed, [250], [90], kappa_ext=norm(0, 0.02)
    )
    arguments["kwargs_likelihood"] = {"custom_logL_addition": term, "bands_compute": [True, False]}
    fit = FittingSequence(**arguments)
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fit.find_lens(einstein_radius=0.5, progress=False)
    fit.fit_sequence([*STEPS, ["update_settings", {"kwargs_likelihood": {"bands_compute": [True, True]}}]])
    with pytest.raises(ValueError, match="run free_source again"):
        fit.least_squares()
    with pytest.raises(ValueError, match="source is free"):
        fit.update_settings({"source_light_model_list": ["SERSIC"]})
    fit.fit_sequence(STEPS[1:])
    check(fit, true, 0.15)
    (stars,) = fit.kwargs_model["lens_profile_kwargs_list"][1]["kwargs_light"]
    assert (fit.best_fit()["kwargs_lens_light"][0]["amp"] == stars["amp"]).all()


def test_an_empty_image_is_refused_by_the_search(stored):
    arguments = copy.deepcopy(stored[3])
    image = arguments["kwargs_data_joint"]["multi_band_list"][0][0]
    image["image_data"] = np.random.default_rng(0).normal(size=image["image_data"].shape)
    with pytest.raises(ValueError, match="no galaxy"):
        FittingSequence(**arguments).find_lens(progress=False)
