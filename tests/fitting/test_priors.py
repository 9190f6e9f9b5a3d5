"""Anisotropy, inclination and kappa_ext as priors, fitted and sampled under their own names."""

import pickle

import numpy as np
import pytest
from lenstronomy.Workflow.fitting_sequence import FittingSequence as Stock
from numpy.testing import assert_allclose
from scipy import stats

from lenstronomy_gauss import FittingSequence, FitWarning, KinematicLikelihood, parameter_lists

from ..kinematics.models import SEEING, SHELLS
from .lens import CENTER

pytestmark = pytest.mark.filterwarnings("error::lenstronomy_gauss.FitWarning")

MODEL = {"lens_model_list": ["SIE"], "lens_light_model_list": ["HERNQUIST_ELLIPSE"]}
MASS, LIGHT = {"e1": 0.1, "e2": 0.0, **CENTER}, {"amp": 1.0, "Rs": 0.6, "e1": 0.15, "e2": 0.0, **CENTER}
TRUE = {"kwargs_lens": [{"theta_E": 1.2, **MASS}], "kwargs_lens_light": [LIGHT]}


def term(measured=(250.0,) * 4, kind=KinematicLikelihood, **options):
    return kind(
        0.5, 2, MODEL, SHELLS, SEEING, measured, [2.0] * 4, **{"anisotropy_model": "const", **options}
    )


def arguments(*terms, theta_E=(1.1, 0.5, 2)):
    lists = {
        "lens_model": parameter_lists({"theta_E": theta_E, **MASS}),
        "lens_light_model": parameter_lists(LIGHT),
    }
    return (
        {},
        dict(MODEL),
        {},
        {"custom_logL_addition": terms if terms[1:] else terms[0]},
        lists,
        False,
        False,
    )


MEASURED = term(kwargs_anisotropy={"beta": 0.2}).predict(**TRUE)


def test_the_chain_is_the_posterior_on_a_grid():
    """The dispersions go as the root of theta_E (1 - kappa_ext), so the grid needs only fixed betas."""
    priors = {"beta": stats.uniform(-0.5, 1.2), "kappa_ext": stats.norm(0.03, 0.02)}
    fit = FittingSequence(
        *arguments(term(MEASURED, kwargs_anisotropy={"beta": priors["beta"]}, kappa_ext=priors["kappa_ext"]))
    )
    _, samples, names, _ = fit.sample(progress=False)
    assert names == fit.chain.names == ["theta_E_lens0", "beta", "kappa_ext"]
    axes = np.linspace(1.05, 1.45, 81), np.linspace(-0.1, 0.5, 61), np.linspace(-0.07, 0.13, 41)
    shapes = np.array([term(kwargs_anisotropy={"beta": beta}).predict(**TRUE) for beta in axes[1]])
    theta_E, _, kappa = grid = np.meshgrid(*axes, indexing="ij")
    model = np.sqrt(theta_E / 1.2 * (1 - kappa))[..., None] * shapes[:, None]
    weights = np.exp(-0.5 * (((model - MEASURED) / 2) ** 2).sum(axis=-1)) * priors["kappa_ext"].pdf(kappa)
    for column, values, size in zip(samples.T, grid, fit.chain.effective_sizes, strict=True):
        mean = np.average(values, weights=weights)
        error = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert column.mean() == pytest.approx(mean, abs=4 * error / np.sqrt(size))
        assert column.std() == pytest.approx(error, rel=4 / np.sqrt(2 * size))
    assert set(fit.draws(2)[0]["kwargs_special"]) == set(priors)


@pytest.mark.parametrize(
    ("name", "prior", "true", "options"),
    [
        ("log10_r_ani", stats.uniform(-1, 2), 0.3, {"anisotropy_model": "OM"}),
        ("r_ani", stats.loguniform(0.1, 10), 1.3, {"anisotropy_model": "OM"}),
        (
            "inclination",
            stats.uniform(45, 45),
            52.0,
            {"axial_symmetry": "axi_cyl", "kwargs_anisotropy": {"beta": 0.1}},
        ),
        ("kappa_ext", stats.norm(0, 0.5), 0.08, {"kwargs_anisotropy": {"beta": 0.1}}),
    ],
)
def test_each_is_recovered_and_kept(name, prior, true, options):
    def given(value):
        return options | ({"kwargs_anisotropy": {name: value}} if "r_ani" in name else {name: value})

    measured = term(**given(true)).predict(**TRUE)
    fit = FittingSequence(*arguments(own := term(measured, **given(prior)), theta_E=1.2))
    _, best, names, covariance = fit.least_squares()
    assert names == [name]
    assert best["kwargs_special"][name] == pytest.approx(true, abs=0.2 * covariance[0, 0] ** 0.5)
    assert_allclose(own.predict(**pickle.loads(pickle.dumps(fit)).best_fit()), measured, atol=0.5)


def test_terms_share_a_name_and_its_prior_counts_once():
    def error(*priors):
        terms = (term(MEASURED, kwargs_anisotropy={"beta": 0.2}, kappa_ext=prior) for prior in priors)
        return FittingSequence(*arguments(*terms)).least_squares()[3][1, 1] ** 0.5

    assert error(stats.norm(0, 0.02), stats.norm(0, 0.02)) == pytest.approx(0.02, rel=0.01)
    with pytest.raises(ValueError, match="different priors"):
        error(stats.norm(0, 0.02), stats.norm(0, 0.03))


def test_lenstronomys_steps_hold_them_and_its_samplers_say_so():
    own = term(MEASURED, kwargs_anisotropy={"beta": stats.norm(0, 0.3)})
    fit = FittingSequence(*arguments(own))
    beta = fit.least_squares()[1]["kwargs_special"]["beta"]
    with pytest.warns(FitWarning, match="holds beta fixed"):
        fit.fit_sequence([["emcee", {"n_burn": 0, "n_run": 2, "n_walkers": 4, "progress": False}]])
    assert fit.best_fit()["kwargs_special"]["beta"] == beta
    assert fit.best_fit_likelihood() == pytest.approx(own(**fit.best_fit()))
    with pytest.raises(ValueError, match=r"no 'beta'.*lenstronomy_gauss\.FittingSequence"):
        Stock(*arguments(own)).best_fit_likelihood()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kwargs_anisotropy": {"beta": stats.norm(0, -1)}}, "prior of beta"),
        ({"kwargs_anisotropy": {"beta": stats.poisson(1)}}, "prior of beta"),
        ({"kwargs_anisotropy": {"beta": stats.uniform(2, 1)}}, "beta must be at most 1"),
        ({"kwargs_anisotropy": {"beta": 0}, "kappa_ext": stats.norm(2, 1)}, "kappa_ext must be below 1"),
        ({"kwargs_anisotropy": {"beta": 0}, "inclination": stats.uniform(40, 50)}, "needs axial_symmetry"),
    ],
)
def test_a_bad_prior_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        term(**options)


class WithPrior(KinematicLikelihood):
    def __call__(self, kwargs_lens, **others):
        return (
            super().__call__(kwargs_lens, **others) - 0.5 * ((kwargs_lens[0]["theta_E"] - 1.21) / 0.002) ** 2
        )


def test_what_a_subclass_adds_to_its_call_counts():
    given = arguments(term(MEASURED, WithPrior, kwargs_anisotropy={"beta": 0.2}))
    fit, theirs = FittingSequence(*given), Stock(*given).likelihood_class
    assert fit.likelihood_class.logL([1.19]) == pytest.approx(theirs.logL([1.19]), rel=1e-12)
    _, best, _, ((variance,),) = fit.least_squares()
    grid = np.linspace(1.2, 1.22, 201)
    weights = np.exp([theirs.logL([each]) for each in grid])
    assert best["kwargs_lens"][0]["theta_E"] == pytest.approx(
        mean := np.average(grid, weights=weights), abs=1e-4
    )
    assert variance == pytest.approx(np.average((grid - mean) ** 2, weights=weights), rel=0.02)


def test_a_prior_whose_median_is_impossible_starts_elsewhere():
    options = {"axial_symmetry": "axi_cyl", "kwargs_anisotropy": {"beta": 0.1}}
    measured = term(inclination=52.0, **options).predict(**TRUE)
    fit = FittingSequence(
        *arguments(term(measured, inclination=stats.uniform(0, 70), **options), theta_E=1.2)
    )
    assert fit.least_squares()[1]["kwargs_special"]["inclination"] == pytest.approx(52, abs=0.5)


@pytest.mark.parametrize(
    "prior",
    [
        stats.laplace(0.03, 0.05),
        stats.triang(0.5, -0.1, 0.2),
        stats.rv_histogram(
            np.histogram(stats.norm(0.03, 0.04).ppf(np.linspace(0, 1, 9999)[1:-1]), 25), density=False
        ),
    ],
)
def test_a_prior_with_kinks_or_steps_keeps_its_width(prior):
    fit = FittingSequence(*arguments(term(MEASURED, kwargs_anisotropy={"beta": 0.2}, kappa_ext=prior)))
    assert fit.least_squares()[3][1, 1] ** 0.5 == pytest.approx(
        np.diff(prior.ppf([0.16, 0.84]))[0] / 2, rel=0.2
    )
