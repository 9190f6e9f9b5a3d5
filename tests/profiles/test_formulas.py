"""The catalogue's formulas, against closed forms and the lenstronomy models they generalise."""

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from scipy.special import gamma, gammainc

from .. import schramm

R = np.geomspace(0.05, 60, 14)
HALO = {"Rs": 5.0, "alpha_Rs": 1.3}


def deflection(name, kwargs, r=R):
    return LensModel([name]).alpha(r, 0 * r, [kwargs])[0]


@pytest.mark.parametrize(
    ("ours", "theirs", "kwargs", "extra"),
    [
        ("NFW", "NFW", HALO, {}),
        ("GNFW", "NFW", HALO, {"gamma_in": 1}),
        ("HERNQUIST", "HERNQUIST", {"sigma0": 0.7, "Rs": 2.0}, {}),
        ("TNFW", "TNFW", {**HALO, "r_trunc": 12.0}, {}),
        ("CNFW", "CNFW", {**HALO, "r_core": 0.8}, {}),
        ("BURKERT", "coreBURKERT", {**HALO, "r_core": 2.0}, {}),
        ("DPL", "PSEUDO_DPL", {**HALO, "gamma_inner": 1.4, "gamma_outer": 3.6}, {"sharpness": 2}),
        ("DPL", "PSEUDO_DPL", {**HALO, "gamma_inner": 2.7, "gamma_outer": 2.2}, {"sharpness": 2}),
        ("SERSIC_GRADIENT", "SERSIC", {"k_eff": 0.4, "R_sersic": 1.5, "n_sersic": 3.0}, {"gradient": 0}),
    ],
)
def test_round_models_equal_lenstronomys(ours, theirs, kwargs, extra):
    ours = deflection(f"{ours}_ELLIPSE_GAUSS_DEC", {**kwargs, **extra})
    np.testing.assert_allclose(ours, deflection(theirs, kwargs), rtol=1e-6)


def test_core_sersic_is_lenstronomys_light():
    shape = {"R_sersic": 1.5, "Rb": 0.2, "n_sersic": 4.0, "gamma": 0.3, "e1": 0.2, "e2": -0.1}
    light = LightModel(["CORE_SERSIC"]).surface_brightness(R[:10], R[:10], [{"amp": 0.4, **shape}])
    kappa = LensModel(["CORE_SERSIC_ELLIPSE_GAUSS_DEC"]).kappa(R[:10], R[:10], [{"k_eff": 0.4, **shape}])
    np.testing.assert_allclose(kappa, light, rtol=1e-5)


@pytest.mark.parametrize(("n", "slope"), [(4, 0), (8, 0), (0.5, 0), (0.36, 0), (3, 0.6), (1, -0.4)])
def test_sersic_deflection_is_the_incomplete_gamma_function(n, slope):
    b, power, r = 1.9992 * n - 0.3271, n * (2 - slope), np.array([0.001, 0.1, 1, 100])
    exact = 2 * n * np.exp(b) * b**-power * gamma(power) * gammainc(power, b * r ** (1 / n)) / r
    kwargs = {"k_eff": 1, "R_sersic": 1, "n_sersic": n}
    name, extra = ("SERSIC_GRADIENT", {"gradient": slope}) if slope else ("SERSIC", {})
    np.testing.assert_allclose(
        deflection(f"{name}_ELLIPSE_GAUSS_DEC", {**kwargs, **extra}, r), exact, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        *(("GNFW", {"gamma_in": slope}) for slope in (0, 0.7, 2.5, 2.9)),
        *(("EINASTO", {"alpha_E": alpha}) for alpha in (0.1, 0.17, 1, 2)),
        *(("CNFW", {"r_core": core}) for core in (0, 1e-3, 5, 100)),
        ("DPL", {"gamma_inner": 2.5, "gamma_outer": 1.3, "sharpness": 1}),
        ("DPL", {"gamma_inner": 0, "gamma_outer": 10, "sharpness": 0.5}),
    ],
)
def test_alpha_rs_is_the_deflection_at_rs(name, shape):
    assert deflection(f"{name}_ELLIPSE_GAUSS_DEC", {**HALO, **shape}, 5.0) == pytest.approx(1.3, rel=1e-6)


def test_einasto_slope():
    model, r = LensModel(["EINASTO_ELLIPSE_GAUSS_DEC"]).lens_model, np.array([0.5, 5, 20])
    inner, outer = (model.density(r * step, [{**HALO, "alpha_E": 0.2}]) for step in np.exp([-1e-3, 1e-3]))
    np.testing.assert_allclose(np.log(outer / inner) / 2e-3, -2 * (r / 5) ** 0.2, rtol=1e-5)


def test_nfw_far_out():
    x = np.array([100.0, 1000.0])
    exact = (np.log(x / 2) + np.arccos(1 / x) / np.sqrt(x * x - 1)) / (x * (1 - np.log(2)))
    np.testing.assert_allclose(
        deflection("NFW_ELLIPSE_GAUSS_DEC", {"Rs": 5, "alpha_Rs": 1}, 5 * x), exact, 1e-6
    )


AXIS_RATIOS = (0.05, 0.3, 0.6, 0.99998)


def assert_promise(name, kwargs, kappa, scale):
    for q in AXIS_RATIOS:
        errors = schramm.errors(LensModel([name]), kwargs, kappa, scale, q)
        assert (errors < [1e-6, 1e-6, 1e-5]).all(), (q, errors)


@pytest.mark.parametrize("n", [0.3, 0.36, 0.5, 0.7, 0.8, 0.82, 0.85, 1, 2, 4, 8])
def test_sersic_over_its_promised_range(n):
    def kappa(R):
        return np.exp(-(1.9992 * n - 0.3271) * ((R / 2) ** (1 / n) - 1))

    assert_promise("SERSIC_ELLIPSE_GAUSS_DEC", {"k_eff": 1, "R_sersic": 2, "n_sersic": n}, kappa, 2)


@pytest.mark.parametrize("slope", [0, 0.5, 1, 2, 2.5])
def test_gnfw_over_its_promised_range(slope):
    shape = schramm.projected(lambda r: (r / 5) ** -slope * (1 + r / 5) ** (slope - 3), 5)
    unit = schramm.lens(shape, [5.0], [0.0], 1, 0)[1][0, 0]
    kwargs = {"Rs": 5, "alpha_Rs": 1, "gamma_in": slope}
    assert_promise("GNFW_ELLIPSE_GAUSS_DEC", kwargs, lambda R: shape(R) / unit, 5)


@pytest.mark.parametrize("a", [1, 2.5, 4, 5, 10])
@pytest.mark.parametrize("name", ["CTNFW_GAUSS_DEC", "CTNFW_ELLIPSE_GAUSS_DEC"])
def test_ctnfw_over_its_promised_range(name, a):
    kappa = schramm.projected(
        lambda r: 400 / (400 + r * r) * 125 / ((r**a + 0.5**a) ** (1 / a) * (r + 5) ** 2), 5
    )
    assert_promise(name, {"r_s": 5, "r_core": 0.5, "r_trunc": 20, "a": a, "rho_s": 1}, kappa, 5)
