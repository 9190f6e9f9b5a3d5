"""Our six replacements beside lenstronomy's own classes."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Profiles.gauss_decomposition import SersicEllipseGaussDec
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


@pytest.mark.parametrize("name", [name for name in MODELS if name != "CTNFW_GAUSS_DEC"])
def test_min_ellipticity_is_honoured(name):
    ours, kwargs = both(name, min_ellipticity=0.1)[0], MODELS[name]
    for e1, effective in ((0.05, 0), (0.06, 0.06)):  # 1 - q is 0.095 and 0.113
        np.testing.assert_array_equal(
            ours.derivatives(X, Y, **{**kwargs, "e1": e1, "e2": 0}),
            both(name)[0].derivatives(X, Y, **{**kwargs, "e1": effective, "e2": 0}),
        )


@pytest.mark.parametrize("name", MODELS)
def test_no_option_of_lenstronomys_is_silently_ignored(name):
    others = {"n_sigma": 9, "sigma_start_mult": 0.3, "sigma_end_mult": 3.0, "precision": 4}
    others |= {"use_scipy_wofz": False, "min_ellipticity": 0.9}
    (usual, theirs), kwargs = both(name), {**MODELS[name], **ELLIPSE}
    for key in inspect.signature(type(theirs)).parameters:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ours = both(name, **{key: others[key]})[0]
        change = schramm.worst(ours.derivatives(X, Y, **kwargs), usual.derivatives(X, Y, **kwargs))
        assert change > 1e-8 or any(key in str(warning.message) for warning in caught), key
    with pytest.raises(TypeError, match="smoothing"):
        LensModel([name], profile_kwargs_list=[{"smoothing": 0.1}])


@pytest.mark.parametrize("name", MODELS)
def test_pickles_hold_only_the_constructors_arguments(name):
    options = {"tolerance": 1e-3, **({"n_sigma": 12} if "GAUSS_DEC" in name else {"use_scipy_wofz": False})}
    ours = LensModel([name], profile_kwargs_list=[options]).lens_model.func_list[0]
    assert ours.__getstate__().keys() <= inspect.signature(type(ours)).parameters.keys()
    copy = pickle.loads(pickle.dumps(ours))
    np.testing.assert_array_equal(copy.hessian(X, Y, **MODELS[name]), ours.hessian(X, Y, **MODELS[name]))


def test_a_class_imported_from_lenstronomy_keeps_its_numbers():
    name = "SERSIC_ELLIPSE_GAUSS_DEC"
    (ours, theirs), direct = both(name), SersicEllipseGaussDec().derivatives(X, Y, **MODELS[name])
    np.testing.assert_array_equal(direct, theirs.derivatives(X, Y, **MODELS[name]))
    assert schramm.worst(direct, ours.derivatives(X, Y, **MODELS[name])) > 0.01


def test_masked_gaussians_are_refused():
    ours, amp = both("MULTI_GAUSSIAN_ELLIPSE_KAPPA")[0], np.ma.array([3.0, 9999.0], mask=[False, True])
    with pytest.raises(ValueError, match="amp has masked values"):
        ours.derivatives(X, Y, amp=amp, sigma=[0.8, 0.1])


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
    with pytest.warns(lenstronomy_gauss.AccuracyWarning, match="central cusp"):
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


@pytest.mark.parametrize("radius", [0.5, 1, 2**0.5, 2, 8**0.5, 4, 8])
def test_flexion_has_no_spike_where_two_rows_of_the_tables_meet(radius):
    point, halo = (radius / 2**0.5, radius / 2**0.5), [{"Rs": 4.0, "alpha_Rs": 1.0}]
    ours = LensModel(["NFW_ELLIPSE_GAUSS_DEC"]).flexion(*point, halo, hessian_diff=True)
    closed_form = np.array(LensModel(["NFW"]).flexion(*point, halo, diff=1e-3 * radius))
    np.testing.assert_allclose(ours, closed_form, atol=1e-4 * abs(closed_form).max())
