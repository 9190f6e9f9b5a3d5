import json
from pathlib import Path

import numpy as np
import pytest
from lenstronomy.Workflow.fitting_sequence import FittingSequence as Stock
from scipy.stats import chi2

from lenstronomy_gauss.paper import mock
from lenstronomy_gauss.paper.fits import PROFILES, Fit


def stock(fit, kwargs_model=None):
    """lenstronomy's own sequence for a fit, with the light that was frozen into ``kwargs_model``."""
    arguments = fit.kwargs_sequence
    arguments["kwargs_model"].update(kwargs_model or {})
    return Stock(**arguments)


def truth(fit):
    quasar = {"ra_image": fit.data.quasar_x, "dec_image": fit.data.quasar_y}
    return stock(fit).param_class.kwargs2args(fit.brightness.kwargs_lens, [mock.HOST], [mock.STARS], [quasar])


def test_the_fiducial_fit_recovers_the_truth_from_far_away(best):
    fiducial, sequence = best["fiducial"], stock(Fit("fiducial"))
    errors, true = np.sqrt(np.diag(fiducial.covariance)), truth(fiducial.fit)
    start = sequence.param_class.kwargs2args(**sequence.best_fit(bijective=True))
    assert np.median(np.abs(start - true) / errors) > 20
    offset = fiducial.vector - true
    distance = offset @ np.linalg.solve(fiducial.covariance, offset)
    assert chi2.ppf(0.001, offset.size) < distance < chi2.ppf(0.999, offset.size)
    assert sequence.likelihood_class.logL(fiducial.vector) > sequence.likelihood_class.logL(true)


@pytest.mark.parametrize("name", PROFILES)
def test_the_fit_reaches_the_noise(best, name):
    assert best[name].reduced_chi2 == pytest.approx(1, abs=4 * np.sqrt(2) / mock.PIXELS)


@pytest.mark.parametrize("name", PROFILES)
def test_least_squares_minimises_lenstronomys_likelihood(best, name):
    result = best[name]
    squares = np.sum(result.sequence.likelihood_class.split(result.vector)[0] ** 2)
    theirs = stock(result.fit, result.sequence.kwargs_model).likelihood_class
    assert squares == pytest.approx(-2 * theirs.logL(result.vector), abs=1e-6)


@pytest.mark.parametrize("name", ["fiducial", "gaussian", "all_gaussian"])
def test_the_covariance_is_the_likelihoods_curvature(name):
    """Draws from a Gaussian posterior, as the bright mock's is, lie below its peak by half a chi-squared."""
    fit = Fit(name, brightness=mock.MOCKS["bright"])
    sequence, likelihood = fit.best(), stock(fit).likelihood_class
    peak = likelihood.log_likelihood(sequence.best_fit())
    drops = peak - np.array([likelihood.log_likelihood(each) for each in sequence.draws(100)])
    assert drops.min() > 0
    assert 2 * np.median(drops) == pytest.approx(chi2.median(24), abs=3.5)  # 4 standard errors


@pytest.mark.parametrize("name", ["fiducial", "gaussian", "all_gaussian"])
def test_light_and_stellar_mass_share_all_but_their_amplitudes(best, name):
    mass, light = best[name].kwargs["kwargs_lens"][0], best[name].kwargs["kwargs_lens_light"][0]
    assert len(mass.items() - light.items()) == 1
    assert len(mass) == len(light) == 7


def test_the_gaussian_fits_use_this_package_and_the_option_selects_the_papers_grid():
    def profiles(name):
        simulator = stock(Fit(name, paper_gaussians=True)).likelihood_class.image_likelihood.imSim
        return simulator.LensModel.lens_model.func_list

    sersic = {"k_eff": 1.0, "R_sersic": 2.0, "n_sersic": 3.0}
    stars, halo, _ = profiles("all_gaussian")
    assert type(halo).__module__.startswith("lenstronomy_gauss")
    assert len(stars.mixture(**sersic)) > 15
    assert profiles("gaussian")[0].mixture(**sersic).widths == pytest.approx(2 * np.geomspace(0.02, 15, 15))


def test_an_unknown_fit_is_refused():
    with pytest.raises(ValueError, match=r"'sersic'.*fiducial, gaussian, all_gaussian"):
        Fit("sersic")


def test_chains_of_format_1_stay_resumable():
    """A walker and its stored likelihood from each chain of a finished run. Never regenerate them."""
    walkers = json.loads(Path(__file__).with_name("format1_walkers.json").read_text())
    assert len(walkers) == 3
    for name, (vector, log_likelihood) in walkers.items():
        likelihood = stock(Fit(name, brightness=mock.MOCKS["bright"])).likelihood_class
        assert likelihood.logL(vector) == pytest.approx(log_likelihood, abs=0.02)
