"""A fit loses nothing to a rerun, a pickle, Ctrl-C or one of lenstronomy's steps."""

import copy
import itertools
import pickle
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from emcee.backends import HDFBackend
from lenstronomy.Plots.chain_plot import plot_chain_list
from lenstronomy.Plots.model_plot import ModelPlot
from lenstronomy.Workflow.fitting_sequence import FittingSequence as Stock
from numpy.testing import assert_allclose

from lenstronomy_gauss import FittingSequence, FitWarning, parameter_lists
from lenstronomy_gauss.inference.sampler import Ensemble
from lenstronomy_gauss.plugin.fitting.steps import descent

from .lens import TRUTH, band, errors, settings, vector, without_image
from .manual import RADII, followed, image_chi2, mock

pytestmark = [
    pytest.mark.filterwarnings("error::lenstronomy_gauss.FitWarning"),
    pytest.mark.filterwarnings("ignore:the chain has not converged"),
]


@pytest.mark.slow
def test_the_same_cell_run_twice_resumes_its_chain(tmp_path):
    def cell(arguments, steps, path):
        sample = {"n_steps": steps, "checkpoint": tmp_path / path, "progress": False}
        return FittingSequence(**arguments).fit_sequence([["follow_light", {}], ["sample", sample]])[1]

    arguments = mock()
    cell(arguments, 3, "chain.h5")
    _, samples, names, _ = cell(arguments, 6, "chain.h5")
    assert np.array_equal(samples, cell(mock(), 6, "unbroken.h5")[1])
    assert names == Stock(**arguments).param_class.num_param()[1] and samples.shape[1] == len(names)
    with HDFBackend(tmp_path / "chain.h5").open() as file:
        assert file["mcmc"].attrs["format"] == 3 and list(file["mcmc"].attrs["names"][: len(names)]) == names


def test_a_released_chain_that_held_the_light_is_kept_and_continued(tmp_path, monkeypatch):
    stored = HDFBackend(
        Path(__file__).parents[1] / "stored" / "version2" / "chain_frozen_light.h5", read_only=True
    )
    path, fit = shutil.copy(stored.filename, tmp_path), followed(settings("STARS_GAUSS_DEC"))
    starts, state = [], Ensemble._state

    def recorded(self, vectors, stream):
        starts.append(vectors.copy())
        return state(self, vectors, stream)

    monkeypatch.setattr(Ensemble, "_state", recorded)
    with pytest.warns(FitWarning, match="5 steps are kept.*'mcmc_format1'.*starts from its walkers"):
        fit.sample(n_steps=2, checkpoint=path, progress=False)
    fit.sample(n_steps=3, checkpoint=path, progress=False)
    assert np.array_equal(HDFBackend(path, name="mcmc_format1").get_chain(), stored.get_chain())
    new, last = HDFBackend(path).get_chain(), stored.get_chain()[-1]
    assert len(new) == 3 and len(starts) == 1
    assert np.array_equal(starts[0][:, : last.shape[1]], last)


def test_a_pickle_keeps_all_that_lenstronomys_keeps():
    arguments = settings()
    arguments["kwargs_data_joint"] = {
        "multi_band_list": [band(0), band(1)],
        "multi_band_type": "multi-linear",
    }
    arguments["kwargs_model"]["index_lens_model_list"] = [[0, 1], [0, 1, 2]]
    fit = FittingSequence(**arguments)
    fit.fit_sequence([["emcee", {"n_burn": 0, "n_run": 1, "n_walkers": 14, "progress": False}]])
    fit.fix_not_computed([False, False])
    fit._psf_iteration_memory.append({"band": 0})
    loaded = pickle.loads(pickle.dumps(fit))
    assert np.array_equal(loaded._mcmc_init_samples, fit._mcmc_init_samples)
    assert loaded.psf_iteration_memory == [{"band": 0}] and loaded.param_class.num_param()[0] == 3
    loaded.fix_not_computed([True, True])
    assert loaded.param_class.num_param()[0] == 7


@pytest.mark.parametrize(
    ("method", "options"),
    [("align_images", {"n_particles": 4, "n_iterations": 1}), ("fix_not_computed", {"free_bands": [True]})],
)
def test_a_method_that_changes_the_likelihood_outdates_the_covariance(method, options):
    fit = FittingSequence(**settings())
    fit.least_squares()
    getattr(fit, method)(**options)
    assert fit.covariance is None


@pytest.mark.slow
def test_a_calibration_is_used_and_stored():
    arguments, bright = mock(), copy.deepcopy(mock(1)["kwargs_data_joint"]["multi_band_list"][0])
    bright[0].update({key: 1.6 * bright[0][key] for key in ("image_data", "noise_map")})
    bands = [*arguments["kwargs_data_joint"]["multi_band_list"], bright]
    arguments["kwargs_data_joint"] = {"multi_band_list": bands, "multi_band_type": "joint-linear"}
    fit = followed(arguments | {"kwargs_likelihood": {"bands_compute": [True, False]}})
    np.random.seed(0)
    calibration = {"calibrate_bands": [False, True], "n_iterations": 60, "scaling_upper_limit": 3}
    both = {"kwargs_likelihood": {"bands_compute": [True, True]}}
    fit.fit_sequence([["update_settings", both], ["calibrate_images", calibration], ["least_squares", {}]])
    assert fit.multi_band_list[1][0]["flux_scaling"] == pytest.approx(1.6, rel=2e-3)
    assert -2 * pickle.loads(pickle.dumps(fit)).best_fit_likelihood() / 3200 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("key", ["image_data", "noise_map"])
def test_the_mask_of_a_masked_array_is_honoured_and_a_bad_pixel_is_named(key):
    arguments, plain = (
        settings(),
        settings() | {"kwargs_likelihood": {"image_likelihood_mask_list": [RADII > 0.3]}},
    )
    data = arguments["kwargs_data_joint"]["multi_band_list"][0][0]
    data[key][20, 19], data[key][19, 19] = np.nan, 1e4
    with pytest.raises(ValueError, match=rf"{key}\[20, 19\] of band 0 is nan"):
        FittingSequence(**arguments).least_squares()
    data[key] = np.ma.array(data[key], mask=RADII <= 0.3)
    expected = Stock(**plain).likelihood_class.logL(TRUTH)
    assert FittingSequence(**arguments).likelihood_class.logL(TRUTH) == pytest.approx(expected, rel=1e-10)


def test_a_long_least_squares_shows_progress_and_ctrl_c_leaves_its_best_point(monkeypatch, capsys):
    calls, values = itertools.count(), []

    def interrupted(x):
        if next(calls) == 150:
            raise KeyboardInterrupt
        values.append(-np.sum(np.cosh(x - 6)))
        return values[-1]

    monkeypatch.setattr(descent, "_QUIET", 0)
    fit = without_image(interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.least_squares()
    assert "least_squares" in capsys.readouterr().err and fit.covariance is None
    assert fit.best_fit_likelihood() == pytest.approx(max(values), rel=0.01) and max(values) > values[0] / 5


def test_lenstronomy_plots_the_entries_of_our_steps():
    fit = FittingSequence(**settings())
    figure, axes = plot_chain_list(fit.fit_sequence([["least_squares", {}]]))
    assert_allclose(axes.images[0].get_array() * np.outer(errors(fit), errors(fit)), fit.covariance)
    plt.close(figure)


def test_parameter_lists_are_lenstronomys():
    start, spread, fixed, lower, upper = parameter_lists(
        {"a": (1, 0, 4), "b": [2, 3], "c": ([0, 1], -1, 2, 0.5)}, {}
    )
    assert (start[0]["a"], spread[0]["a"], lower[0]["a"], upper[0]["a"]) == (1, 0.2, 0, 4)
    assert fixed == [{"b": [2, 3]}, {}] and start[0]["b"] == [2, 3]
    assert (list(lower[0]["c"]), list(spread[0]["c"])) == ([-1, -1], [0.5, 0.5])
    for bad in ({"a": (1, 2)}, {"a": (0, 1, 2)}):
        with pytest.raises(ValueError, match=r"a must be \(start, lower, upper\)"):
            parameter_lists(bad)
    assert vector(without_image(sum)).tolist() == [1, 0, 0]


def test_a_row_of_the_samples_gets_its_light_and_a_draw_can_start_a_fit():
    fit = followed(arguments := mock())
    rows, param = fit.sample(n_steps=2, progress=False)[1], fit.param_class
    excess = [image_chi2(arguments, param.args2kwargs(row)) - 1549 for row in rows]
    assert max(excess) < 50 and "kwargs_light" not in param.args2kwargs(rows[0] + 1e-9)["kwargs_lens"][1]
    (draw,), again = fit.draws(1), mock()
    fit.update_state(draw)
    assert image_chi2(arguments, fit.best_fit()) == pytest.approx(image_chi2(arguments, draw))
    again["kwargs_params"]["lens_model"][0] = draw["kwargs_lens"]
    assert -2 * followed(again).best_fit_likelihood() == pytest.approx(1549, abs=1)


def test_alignment_honours_a_masked_array():
    shifts = []
    for as_array in (True, False):
        arguments, bad = settings(), RADII > 2.3
        data = arguments["kwargs_data_joint"]["multi_band_list"][0][0]
        data["image_data"][bad] = 1e4
        if as_array:
            data["image_data"] = np.ma.array(data["image_data"], mask=bad)
        else:
            arguments["kwargs_likelihood"]["image_likelihood_mask_list"] = [~bad]
        fit = FittingSequence(**arguments)
        np.random.seed(0)
        fit.align_images(n_particles=4, n_iterations=3)
        shifts.append([fit.multi_band_list[0][0]["ra_shift"], fit.best_fit_likelihood()])
    assert_allclose(*shifts)


def test_model_plot_draws_the_given_amplitudes_where_its_solve_is_singular():
    grid = {"ra_at_xy_0": -0.5, "dec_at_xy_0": -0.5, "transform_pix2angle": 0.1 * np.eye(2)}
    data = {"image_data": np.full((11, 11), 0.05), "noise_map": np.ones((11, 11)), **grid}
    model = {"source_light_model_list": ["INTERPOL"], "lens_light_model_list": ["UNIFORM", "UNIFORM"]}
    source = {"image": np.zeros((4, 4)), "amp": 1, "center_x": 0, "center_y": 0, "phi_G": 0, "scale": 1}
    lists = {"kwargs_source": [source], "kwargs_lens_light": [{"amp": 2.0}, {"amp": 3.0}]}
    plot = ModelPlot([[data, {"psf_type": "NONE"}, {}]], model, lists | {"kwargs_lens": [], "kwargs_ps": []})
    np.testing.assert_allclose(plot._band_plot_list[0].model, (2 + 3) * 0.1**2)
