import copy
import functools
import pickle
import warnings

import matplotlib.pyplot as plt
import numba
import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from scipy.interpolate import CubicSpline

import lenstronomy_gauss
from lenstronomy_gauss import AccuracyWarning, convergence_profile, density_profile, tabulated_profile
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from .. import schramm
from ..kinematics.direct import KM2_PER_ARCSEC
from ..kinematics.models import galkin

PROMISE = [1e-6, 1e-6, 1e-5]
UNIT = {"sigma0": 1, "Rs": 1}


def cored(R, sigma0, Rs, slope=0.7):
    return sigma0 * (1 + (R / Rs) ** 2) ** -slope


@pytest.mark.parametrize("wrap", [lambda R: R, np.abs, lambda R: np.where(R > 0, np.real(R), 0)])
@pytest.mark.parametrize("slope", [0.2, 0.5, 3])
def test_convergence_profile(wrap, slope):
    convergence_profile("MINE", scale="Rs")(lambda R, sigma0, Rs, slope: cored(wrap(R), sigma0, Rs, slope))
    kwargs = {"sigma0": 2, "Rs": 0.3, "slope": slope}
    assert (
        schramm.errors(LensModel(["MINE"]), kwargs, lambda R: cored(R, **kwargs), 0.3, 0.3) < PROMISE
    ).all()


def test_parameters_limits_and_defaults():
    assert (
        convergence_profile("MINE", scale="Rs", limits={"slope": (0.1, 3), "e1": (-0.2, 0.2)})(cored) is cored
    )
    profile = LensModel(["MINE"]).lens_model.func_list[0]
    assert profile.param_names == ["sigma0", "Rs", "slope", "e1", "e2", "center_x", "center_y"]
    assert list(profile.lower_limit_default.values()) == [0, 0, 0.1, -0.2, -0.5, -100, -100]
    assert profile.density_2d(1, 0, **UNIT) == pytest.approx(2**-0.7)


def test_density_profile_is_in_lenstronomys_units():
    sis = LensModel(["SIS"])
    density_profile("MINE", scale="theta_E")(
        lambda r, theta_E: sis.lens_model.density(r, [{"theta_E": theta_E}])
    )
    x, kwargs = np.geomspace(0.01, 50, 9), [{"theta_E": 1.2}]
    np.testing.assert_allclose(LensModel(["MINE"]).alpha(x, x, kwargs), sis.alpha(x, x, kwargs), rtol=1e-6)


def test_defining_again_redefines():
    convergence_profile("MINE", scale="Rs")(cored)
    old = pickle.dumps(LensModel(["MINE"]))
    convergence_profile("MINE", scale="Rs")(lambda R, sigma0, Rs: 2 * cored(R, sigma0, Rs))
    assert pickle.loads(old).kappa(1, 0, [UNIT]) == pytest.approx(2**-0.7)
    assert LensModel(["MINE"]).kappa(1, 0, [UNIT]) == pytest.approx(2 * 2**-0.7)


def test_a_global_that_changes_is_seen():
    settings = {"slope": 1}
    convergence_profile("MINE", scale="Rs")(lambda R, sigma0, Rs: cored(R, sigma0, Rs, settings["slope"]))
    model = copy.deepcopy(LensModel(["MINE"]))
    assert model.kappa(1, 0, [UNIT]) == pytest.approx(0.5)
    settings["slope"] = 2
    assert model.kappa(1, 0, [UNIT]) == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["NFW", "SERSIC_ELLIPSE_GAUSS_DEC", "EINASTO_ELLIPSE_GAUSS_DEC"])
def test_taking_a_name_needs_replace(name):
    with pytest.raises(ValueError, match="replace=True"):
        convergence_profile(name, scale="Rs")(cored)
    convergence_profile(name, scale="Rs", replace=True)(cored)
    assert LensModel([name]).kappa(1, 0, [UNIT]) == pytest.approx(2**-0.7)


def test_points_beyond_the_gaussians_are_not_silently_wrong():
    convergence_profile("MINE", scale="core")(lambda R, theta_E, core: theta_E / 2 / np.sqrt(R**2 + core**2))
    model = LensModel(["MINE"])
    assert model.alpha(1, 0, [{"theta_E": 1, "core": 2e-5}])[0] == pytest.approx(1 - 2e-5, rel=1e-4)
    with pytest.warns(AccuracyWarning, match="over 65536 scale radii"):
        model.alpha(1, 0, [{"theta_E": 1, "core": 1e-7}])


def soft_edge(R, sigma0, Rs, sharpness):
    return sigma0 * np.exp(-((R / Rs) ** sharpness))


def test_a_small_miss_does_not_hide_a_large_one():
    convergence_profile("MINE", scale="Rs")(soft_edge)
    for sharpness in (4.5, 40):
        with pytest.warns(AccuracyWarning, match=f"sharpness={sharpness}"):
            LensModel(["MINE"]).alpha(1, 1, [{**UNIT, "sharpness": sharpness}])


def test_as_an_error_a_miss_raises_every_time():
    convergence_profile("MINE", scale="Rs")(soft_edge)
    for _ in range(2):
        with pytest.raises(AccuracyWarning):
            LensModel(["MINE"]).alpha(1, 1, [{**UNIT, "sharpness": 40}])


def with_settings(R, sigma0, Rs, terms=2, cut=None, reach=np.inf):
    return sum(cored(R, sigma0, Rs) for _ in range(terms)) / terms * (cut or 1) / (1 + R / reach)


@pytest.mark.parametrize(
    "function",
    [
        with_settings,
        np.vectorize(cored),
        numba.vectorize(lambda R, sigma0, Rs: sigma0 * (1 + (R / Rs) ** 2) ** -0.7),
        functools.partial(lambda R, sigma0, Rs, shape: sigma0 * shape(R, 1, Rs), shape=cored),
    ],
    ids=["defaults", "numpy", "numba", "partial"],
)
def test_other_kinds_of_function(function):
    convergence_profile("MINE", scale="Rs")(function)
    assert LensModel(["MINE"]).kappa(1, 0, [{"sigma0": np.array([3.0]), "Rs": 2}]) == pytest.approx(
        3 * 1.25**-0.7
    )


def test_a_pickle_that_takes_one_of_lenstronomys_names_says_so():
    convergence_profile("SIS", scale="Rs", replace=True)(cored)
    stored = pickle.dumps(LensModel(["SIS"]))
    del CATALOGUE["SIS"]
    with pytest.warns(UserWarning, match="replaces the lens model SIS"):
        pickle.loads(stored)


def test_a_miss_warns_once():
    convergence_profile("MINE", scale="Rs")(lambda R, sigma0, Rs: np.where(Rs > R, sigma0, 0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for size in (2, 3, 4):
            LensModel(["MINE"]).alpha(1, 1, [{"sigma0": 1, "Rs": size}])
    assert [each.category for each in caught] == [AccuracyWarning]
    assert "MINE(sigma0=1, Rs=2)" in str(caught[0].message)


@pytest.mark.parametrize(
    ("function", "options", "error", "message"),
    [
        (cored, {"scale": "size"}, ValueError, "scale='size' is not one of"),
        (cored, {"limits": {"slop": (0, 1)}}, ValueError, "limits names 'slop'"),
        (cored, {"limits": {"slope": (1, 0)}}, ValueError, "limits of slope"),
        (lambda R, Rs, e1: R, {}, ValueError, "uses the name 'e1'"),
        (lambda R, Rs, **more: R, {}, TypeError, "passable by name"),
        (lambda R, sigma0, Rs: R**-2.5, {}, ValueError, r"MINE\(sigma0=1, Rs=1\): .*infinite central mass"),
        (lambda R, sigma0, Rs: np.log(R - 1), {}, ValueError, "MINE.* NaN at radius"),
    ],
)
def test_errors_name_their_cause(function, options, error, message):
    with pytest.raises(error, match=message):
        convergence_profile("MINE", **{"scale": "Rs", **options})(function)
        LensModel(["MINE"]).alpha(1, 1, [UNIT])


def broken(R):
    return R**-0.6 * (1 + R) ** -1.8


@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_smooth_table_in_any_order_and_unit(unit):
    rng = np.random.default_rng(0)
    R = rng.permutation(np.geomspace(1e-4, 1e3, 90) * np.exp(rng.uniform(-0.07, 0.07, 90)))
    tabulated_profile("MINE", R * unit, broken(R))
    kwargs = {"sigma0": 2, "Rs": 1.5 / unit}
    assert (schramm.errors(LensModel(["MINE"]), kwargs, lambda R: 2 * broken(R / 1.5), 1.5, 0.5) < 1e-4).all()


@pytest.mark.parametrize(
    ("R", "kappa"),
    [
        (np.linspace(0, 20, 200), lambda R: 1 / (1 + R * R)),
        (np.r_[1e-10, np.linspace(0.02, 20, 1000)], lambda R: 1 / (1 + R * R)),
        (np.geomspace(1e-3, 1000, 200), lambda R: np.exp(1.67 * (1 - R))),
        (np.geomspace(1e-3, 100, 100), lambda R: 1 / (1 + R * R) - 0.02),
    ],
    ids=["from zero", "tiny first row", "underflow", "crosses zero"],
)
def test_awkward_smooth_tables(R, kappa):
    tabulated_profile("MINE", R, kappa(R))
    x = np.array([0.3, 1, 3, 10])
    np.testing.assert_allclose(
        LensModel(["MINE"]).alpha(x, 0 * x, [UNIT])[0], schramm.lens(kappa, x, 0 * x, 1, 0)[1][0], 1e-4
    )


@pytest.mark.parametrize("way", ["convergence", "density", "table"])
def test_an_isothermal_sphere_has_its_virial_dispersion(way):
    if way == "table":
        tabulated_profile("MINE", [0.5, 1, 2, 4], [1, 0.5, 0.25, 0.125])
    elif way == "density":
        density_profile("MINE", scale="Rs")(lambda r, sigma0, Rs: sigma0 * Rs / (2 * np.pi * r**2))
    else:
        convergence_profile("MINE", scale="Rs")(lambda R, sigma0, Rs: sigma0 * Rs / (2 * R))
    everything = {"aperture_type": "shell", "r_in": 0, "r_out": 12}
    sigma = galkin(["MINE"], ["GAUSSIAN"], aperture=everything).dispersion(
        [UNIT], [{"amp": 1, "sigma": 1}], {}
    )
    assert sigma**2 == pytest.approx(KM2_PER_ARCSEC * 2 / 3, rel=1e-4)  # a third of v_c**2 = 2 theta_E


def test_a_table_goes_on_as_power_laws():
    tabulated_profile("MINE", [0, 0.5, 1, 2, 4], [np.inf, 1, 0.5, 0.25, 0.125])
    R = np.array([0.01, 1.5, 100])
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(LensModel(["MINE"]))).alpha(R, 0 * R, [UNIT])[0], 1, 1e-6
    )


@pytest.mark.parametrize("kind", ["noisy", "truncated"])
def test_a_rough_table_warns_and_stays_close(kind):
    R = np.geomspace(1e-3, 100, 300)
    noise = 1 + 0.02 * np.random.default_rng(0).normal(size=R.size)
    tabulated_profile("MINE", R, broken(R) * (noise if kind == "noisy" else R < 10))
    with pytest.warns(AccuracyWarning, match="near radius"):
        alpha = LensModel(["MINE"]).alpha(1, 0, [UNIT])[0]
    assert alpha == pytest.approx(schramm.lens(broken, [1.0], [0.0], 1, 0)[1][0, 0], rel=0.01)


@pytest.mark.parametrize(
    ("R", "kappa", "message"),
    [
        ([1, 2, 3, 4], [1, 2, 3], "same length"),
        ([1, 2, 3, 4], [1, np.nan, 1, 1], "kappa must be finite.*row 1"),
        ([1, 2, 2, 4], [4, 3, 2, 1], "must not repeat"),
        ([-1, 2, 3, 4], [4, 3, 2, 1], "must not be negative"),
        ([1, 2], [2, 1], "at least 4"),
        ([1, 2, 4, 8], [512, 64, 8, 1], "infinite central mass"),
    ],
)
def test_bad_tables(R, kappa, message):
    with pytest.raises(ValueError, match=message):
        tabulated_profile("MINE", R, kappa)


@pytest.mark.parametrize("decorator", [convergence_profile, density_profile])
def test_plot_shows_the_profile_and_a_small_residual(decorator):
    decorator("MINE", scale="Rs")(cored)
    top, bottom = lenstronomy_gauss.plot_decomposition("MINE", sigma0=1, Rs=2, slope=1.5, e1=0.1).axes
    (line,) = (line for line in top.lines if line.get_label() == "profile")
    np.testing.assert_allclose(line.get_ydata(), cored(line.get_xdata(), 1, 2, 1.5))
    assert len(top.lines) > 50
    assert 0 < abs(bottom.lines[0].get_ydata()).max() < 1e-6
    plt.close("all")


@pytest.mark.parametrize("wild", [-40, -3, 3, 40])
@pytest.mark.parametrize("end", [0, -1])
def test_a_spline_that_runs_away_far_from_the_lens_is_continued_as_a_power_law(wild, end):
    x = np.linspace(np.log(1e-9), np.log(1e6), 700)
    spline = CubicSpline(x, -x - 2 * np.log1p(np.exp(x)))

    @density_profile("MINE", scale="Rs")
    def halo(r, sigma0, Rs):
        at = np.log(r / Rs)
        beyond = np.maximum((at - x[end]) * (1 if end else -1), 0)
        return sigma0 * np.exp(spline(np.clip(at, x[0] - 1, x[-1] + 1)) + wild * beyond**2 / 10)

    R, nfw = np.array([0.01, 0.3, 3.0]), [{"Rs": 1.0, "alpha_Rs": 4 * (1 - np.log(2))}]
    ours = LensModel(["MINE"]).alpha(R, 0 * R, [UNIT])[0]
    np.testing.assert_allclose(ours, LensModel(["NFW"]).alpha(R, 0 * R, nfw)[0], rtol=1e-5)
