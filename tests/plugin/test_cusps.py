"""A convergence taken on a cusp is warned about, and one taken on a core is exact."""

import numpy as np
import pytest
from lenstronomy.Analysis.lens_profile import LensProfileAnalysis
from lenstronomy.LensModel.lens_model import LensModel

from lenstronomy_gauss import AccuracyWarning
from lenstronomy_gauss.plugin.lensing.models import lens_profile

from .. import schramm

SERSIC, NFW = "SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC"
HALO = {"Rs": 8, "alpha_Rs": 0.9}
SPOT = {"light_model_list": ["GAUSSIAN"], "kwargs_light": [{"amp": 1, "sigma": 1}]}
CORE = {"k_eff": 1, "R_sersic": 1, "Rb": 0.2, "n_sersic": 4, "gamma": 0}


def test_a_pixel_on_the_cusp_warns():
    analysis = LensProfileAnalysis(LensModel([SERSIC, NFW]))
    kwargs = [
        {"k_eff": 0.35, "R_sersic": 1.2, "n_sersic": 6, "center_x": 0.3, "center_y": 0},
        {**HALO, "center_x": 0.3},
    ]
    assert analysis.effective_einstein_radius_grid(kwargs, grid_num=200) == pytest.approx(1.98, abs=0.03)
    with pytest.warns(AccuracyWarning, match="central cusp"):
        analysis.effective_einstein_radius_grid(kwargs, grid_num=201)


@pytest.mark.parametrize(
    ("name", "options", "kwargs"),
    [
        (NFW, {}, HALO),
        (NFW, {}, {**HALO, **schramm.ellipticity(0.01, 0.3)}),
        (SERSIC, {}, {"k_eff": 1, "R_sersic": 1, "n_sersic": 4}),
        ("CORE_SERSIC_ELLIPSE_GAUSS_DEC", {}, {**CORE, "gamma": 0.1}),
        ("EPL_GAUSS_DEC", {}, {"theta_E": 1, "gamma": 2}),
        ("STARS_GAUSS_DEC", SPOT, {"alpha_1": 1, "gradient": 0.2}),
    ],
)
def test_only_the_convergence_on_the_centre_warns(name, options, kwargs):
    profile = lens_profile(name, options)
    for method in (profile.hessian, profile.density_2d):
        with pytest.warns(AccuracyWarning, match="central cusp"):
            assert np.isfinite(method([1, 1e-16], 0, **kwargs)).all()
        method([1e-4, np.nan], 0, **kwargs)
    assert profile.function(0, 0, **kwargs) == 0
    assert profile.derivatives(0, 0, **kwargs) == (0, 0)


@pytest.mark.parametrize(
    ("name", "options", "kwargs", "central"),
    [
        (SERSIC, {}, {"k_eff": 1, "R_sersic": 1, "n_sersic": 1}, np.exp(1.6721)),
        (SERSIC, {}, {"k_eff": 1, "R_sersic": 1, "n_sersic": 0.55}, np.exp(1.9992 * 0.55 - 0.3271)),
        ("CORE_SERSIC_ELLIPSE_GAUSS_DEC", {}, CORE, np.exp(7.6697 * (1 - 0.2**0.25))),
        ("GAUSSIAN_ELLIPSE_KAPPA", {}, {"amp": 2 * np.pi, "sigma": 1e-3}, 1e6),
        ("STARS_GAUSS_DEC", SPOT, {"alpha_1": 1}, -0.5 / np.expm1(-0.5)),
    ],
)
def test_a_core_is_exact_and_quiet(name, options, kwargs, central):
    assert LensModel([name], profile_kwargs_list=[options]).kappa(0, 0, [kwargs]) == pytest.approx(
        central, 2e-6
    )
