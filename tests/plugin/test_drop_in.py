"""Our six replacements beside lenstronomy's own classes."""

import inspect

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.Sampling.parameters import Param

import lenstronomy_gauss

from .. import schramm

ELLIPSE = {"e1": 0.2, "e2": -0.1, "center_x": 0.1, "center_y": -0.2}
MODELS = {
    "SERSIC_ELLIPSE_GAUSS_DEC": {"k_eff": 1.0, "R_sersic": 1.3, "n_sersic": 4.0, **ELLIPSE},
    "NFW_ELLIPSE_GAUSS_DEC": {"Rs": 5.0, "alpha_Rs": 1.0, **ELLIPSE},
    "GNFW_ELLIPSE_GAUSS_DEC": {"Rs": 5.0, "alpha_Rs": 1.0, "gamma_in": 1.2, **ELLIPSE},
    "CTNFW_GAUSS_DEC": {"r_s": 5.0, "r_core": 0.5, "r_trunc": 20.0, "a": 2.0, "rho_s": 1.0},
    "GAUSSIAN_ELLIPSE_KAPPA": {"amp": 3.0, "sigma": 0.8, **ELLIPSE},
    "MULTI_GAUSSIAN_ELLIPSE_KAPPA": {"amp": [3.0, 1.0], "sigma": [0.8, 0.1], **ELLIPSE, "scale_factor": 2.0},
}
X, Y = np.array([0.3, -1.1, 0.02, 2.0]), np.array([0.4, 0.7, -0.05, -3.0])


def both(name, **options):
    with lenstronomy_gauss.disabled():
        theirs = LensModel([name], profile_kwargs_list=[options]).lens_model.func_list[0]
    ours = LensModel([name], profile_kwargs_list=[options]).lens_model.func_list[0]
    assert type(theirs).__module__.startswith("lenstronomy.")
    assert type(ours).__module__.startswith("lenstronomy_gauss.")
    return ours, theirs


@pytest.mark.parametrize("name", MODELS)
def test_same_parameters_limits_and_constructor(name):
    ours, theirs = both(name)
    assert "".join(ours.param_names) == "".join(theirs.param_names)  # lenstronomy's CTNFW lacks a comma
    assert ours.lower_limit_default == theirs.lower_limit_default
    assert ours.upper_limit_default == theirs.upper_limit_default
    defaults = {key: each.default for key, each in inspect.signature(type(theirs)).parameters.items()}
    assert np.isfinite(both(name, **defaults)[0].derivatives(X, Y, **MODELS[name])).all()


@pytest.mark.parametrize(
    ("name", "options", "changes"),
    [
        ("SERSIC_ELLIPSE_GAUSS_DEC", {"n_sigma": 15}, {}),
        ("SERSIC_ELLIPSE_GAUSS_DEC", {"n_sigma": 15}, {"e1": 0, "e2": 0, "n_sersic": 1.0}),
        ("SERSIC_ELLIPSE_GAUSS_DEC", {"sigma_start_mult": 1e-3, "precision": 12}, {}),
        ("SERSIC_ELLIPSE_GAUSS_DEC", {"n_sigma": 20, "use_scipy_wofz": False}, {}),
        ("NFW_ELLIPSE_GAUSS_DEC", {"n_sigma": 20}, {}),
        ("NFW_ELLIPSE_GAUSS_DEC", {"n_sigma": 20}, {"e1": 4e-6, "e2": 0}),
        ("NFW_ELLIPSE_GAUSS_DEC", {"sigma_end_mult": 50.0}, {"e1": 0.5, "e2": 0.5}),
        ("CTNFW_GAUSS_DEC", {"n_sigma": 15}, {}),
        ("GAUSSIAN_ELLIPSE_KAPPA", {}, {}),
        ("GAUSSIAN_ELLIPSE_KAPPA", {"use_scipy_wofz": False}, {}),
        ("MULTI_GAUSSIAN_ELLIPSE_KAPPA", {}, {}),
        ("MULTI_GAUSSIAN_ELLIPSE_KAPPA", {}, {"e1": [0.1, -0.3], "e2": [0.0, 0.2]}),
    ],
)
def test_reproduces_lenstronomys_numbers(name, options, changes):
    (ours, theirs), kwargs = both(name, **options), {**MODELS[name], **changes}
    for method in ("derivatives", "hessian"):
        assert (
            schramm.worst(getattr(ours, method)(X, Y, **kwargs), getattr(theirs, method)(X, Y, **kwargs))
            < 1e-7
        )
    if (
        "use_scipy_wofz" not in options
    ):  # lenstronomy integrates its approximate deflection; our series is exact
        assert schramm.worst(ours.function(X, Y, **kwargs), theirs.function(X, Y, **kwargs)) < 1e-7
        np.testing.assert_allclose(
            ours.density_2d(X, Y, **kwargs), theirs.density_2d(X, Y, **kwargs), 1e-7, 1e-12
        )
    if "GAUSS_DEC" in name:
        np.testing.assert_allclose(
            ours.gauss_decompose(**kwargs), theirs.gauss_decompose(**kwargs), 1e-7, 1e-9
        )


@pytest.mark.parametrize("name", [name for name in MODELS if "GAUSS_DEC" in name])
def test_radial_methods(name):
    (ours, theirs), kwargs, R = both(name), MODELS[name], np.array([0.3, 1.0, 5.0, 12.0])
    # lenstronomy's gNFW is a coarse trapezoid sum.
    accuracy = 1e-2 if name.startswith("GNFW") else 1e-12
    np.testing.assert_allclose(ours.get_kappa_1d(R, **kwargs), theirs.get_kappa_1d(R, **kwargs), accuracy)
    assert ours.get_scale(**kwargs) == theirs.get_scale(**kwargs)
    amplitudes, widths = ours.gauss_decompose(**kwargs)
    round_ = {key: value for key, value in kwargs.items() if key not in ELLIPSE}
    summed = (amplitudes * np.exp(-0.5 * (R[:, None] / widths) ** 2)).sum(axis=1)
    np.testing.assert_allclose(summed, LensModel([name]).kappa(R, 0 * R, [round_]), rtol=1e-5)


def test_positional_parameters():
    ours, theirs = both("GAUSSIAN_ELLIPSE_KAPPA")
    arguments = (X, Y, 3.0, 0.8, 0.2, -0.1, 0.1, 0.3)
    np.testing.assert_allclose(ours.derivatives(*arguments), theirs.derivatives(*arguments), 1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_set_static_cannot_go_stale(name):
    model, first = LensModel([name, name]), MODELS[name]
    second = {**first, "center_x": 0.5}
    expected = np.add(LensModel([name]).alpha(X, Y, [first]), LensModel([name]).alpha(X, Y, [second]))
    np.testing.assert_array_equal(model.alpha(X, Y, model.set_static([first, second])), expected)
    model.set_dynamic()
    np.testing.assert_array_equal(model.alpha(X, Y, [second, first]), expected)


def test_param_takes_ctnfw():
    kwargs = {**MODELS["CTNFW_GAUSS_DEC"], "center_x": 0.1, "center_y": 0.2}
    param = Param({"lens_model_list": ["CTNFW_GAUSS_DEC"]})
    assert param.args2kwargs(param.kwargs2args(kwargs_lens=[kwargs]))["kwargs_lens"] == [kwargs]


def test_values_that_lenstronomy_gets_wrong():
    sersic, gnfw = LensModel(["SERSIC_ELLIPSE_GAUSS_DEC"]), LensModel(["GNFW_ELLIPSE_GAUSS_DEC"])
    assert sersic.kappa(1, 0, [{"k_eff": 1, "R_sersic": 1, "n_sersic": 0.5}]) == pytest.approx(1, rel=1e-6)
    halo = {"Rs": 5, "alpha_Rs": 1, "gamma_in": 1}
    assert 0 < gnfw.kappa(0, 0, [halo]) < np.inf
    assert gnfw.alpha(0.005, 0, [halo])[0] == pytest.approx(0.0116, abs=5e-5)
    shear = gnfw.gamma(1, 0.5, [{**halo, **schramm.ellipticity(0.99998, 0)}])
    np.testing.assert_allclose(shear, LensModel(["NFW"]).gamma(1, 0.5, [{"Rs": 5, "alpha_Rs": 1}]), atol=1e-5)


@pytest.mark.parametrize("tolerance", [1e-7, 1e-4, 1e-2])
@pytest.mark.parametrize("n", [0.5, 1.0, 4.0])
def test_tolerance_is_kept(tolerance, n):
    model = LensModel(["SERSIC_ELLIPSE_GAUSS_DEC"], profile_kwargs_list=[{"tolerance": tolerance}])
    for q in (0.1, 0.4, 0.6, 0.8):
        errors = schramm.errors(
            model,
            {"k_eff": 1, "R_sersic": 1, "n_sersic": n},
            lambda R: np.exp((1.9992 * n - 0.3271) * (1 - R ** (1 / n))),
            1,
            q,
        )
        assert (errors < tolerance * np.array([1, 1, 10])).all(), (q, errors)


def test_no_jump_where_the_method_changes():
    profile = both("SERSIC_ELLIPSE_GAUSS_DEC")[0]
    kwargs, low, high = {"k_eff": 1, "R_sersic": 1, **ELLIPSE}, 0.6, 1.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if profile.mixture(n_sersic=middle, **kwargs).per_octave == 8 else (low, middle)
        )
    assert [profile.mixture(n_sersic=n, **kwargs).per_octave for n in (low, high)] == [8, 4]
    x, y = schramm.points(1, 0)
    assert schramm.worst(*(profile.derivatives(x, y, n_sersic=n, **kwargs) for n in (low, high))) < 1e-6
