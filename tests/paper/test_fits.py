import pickle

import numpy as np
import pytest
from lenstronomy.Workflow.fitting_sequence import FittingSequence
from scipy.stats import chi2

from lenstronomy_gauss.paper import mock
from lenstronomy_gauss.paper.fits import PROFILES, Fit


def truth():
    data = mock.simulate(0)
    return Fit("fiducial").likelihood.param.kwargs2args(
        mock.LENS, [mock.HOST], [mock.STARS], [{"ra_image": data.quasar_x, "dec_image": data.quasar_y}]
    )


def test_the_fiducial_fit_recovers_the_truth_from_far_away(best):
    fiducial = best["fiducial"]
    errors = np.sqrt(np.diag(fiducial.covariance))
    assert np.median(np.abs(fiducial.fit.start - truth()) / errors) > 20
    offset = fiducial.vector - truth()
    distance = offset @ np.linalg.solve(fiducial.covariance, offset)
    assert chi2.ppf(0.001, offset.size) < distance < chi2.ppf(0.999, offset.size)


@pytest.mark.parametrize("name", PROFILES)
def test_the_fit_reaches_the_noise(best, name):
    assert best[name].reduced_chi2 == pytest.approx(1, abs=4 * np.sqrt(2) / mock.PIXELS)


@pytest.mark.parametrize("name", PROFILES)
def test_least_squares_minimises_lenstronomys_likelihood(best, name):
    fit, vectors = best[name].fit, best[name].draw(3)
    squares = [np.sum(fit.residuals(vector) ** 2) for vector in vectors]
    assert squares == pytest.approx([-2 * fit.likelihood.logL(vector) for vector in vectors], abs=1e-6)


@pytest.mark.parametrize("name", PROFILES)
def test_the_covariance_is_the_likelihoods_curvature(best, name):
    """Draws from a Gaussian posterior lie below its peak by half of a chi-squared variable."""
    fit, vector = best[name].fit, best[name].vector
    drops = fit.likelihood.logL(vector) - fit.log_likelihoods(best[name].draw(100))
    assert drops.min() > 0
    assert 2 * np.median(drops) == pytest.approx(chi2.median(vector.size), abs=3.5)  # 4 standard errors


@pytest.mark.parametrize("name", PROFILES)
def test_light_and_stellar_mass_share_all_but_their_amplitudes(name):
    fit = Fit(name)
    _, kwargs = fit.solve(fit.start)
    mass, light = kwargs["kwargs_lens"][0], kwargs["kwargs_lens_light"][0]
    assert len(mass.items() - light.items()) == 1
    assert len(mass) == len(light) == 7


def test_the_gaussian_fits_use_this_package_and_the_option_selects_the_papers_grid():
    sersic = {"k_eff": 1.0, "R_sersic": 2.0, "n_sersic": 3.0}
    stars, halo, _ = Fit("all_gaussian", paper_gaussians=True).lens.lens_model.func_list
    assert type(halo).__module__.startswith("lenstronomy_gauss")
    assert len(stars.mixture(**sersic)) > 15
    stars = Fit("gaussian", paper_gaussians=True).lens.lens_model.func_list[0]
    assert stars.mixture(**sersic).widths == pytest.approx(2 * np.geomspace(0.02, 15, 15))


def test_a_fit_travels_to_a_worker_without_its_data():
    assert len(pickle.dumps(Fit("gaussian").log_likelihoods)) < 1000


def test_the_best_fit_is_the_likelihoods_maximum(best):
    likelihood, vector = Fit("fiducial").likelihood, best["fiducial"].vector
    assert likelihood.logL(vector) > likelihood.logL(truth())


def test_an_unknown_fit_is_refused():
    with pytest.raises(ValueError, match=r"'sersic'.*fiducial, gaussian, all_gaussian"):
        Fit("sersic")


def test_lenstronomys_own_mcmc_step_runs_on_the_same_settings(best):
    fit = best["gaussian"]
    settings = {"n_burn": 0, "n_run": 1, "n_walkers": 48, "init_samples": fit.draw(5000), "progress": False}
    _, samples, _, log_likelihoods = FittingSequence(**fit.fit.kwargs_sequence).fit_sequence(
        [["emcee", settings]]
    )[0]
    assert log_likelihoods[:3] == pytest.approx([-np.sum(fit.fit.residuals(s) ** 2) / 2 for s in samples[:3]])
