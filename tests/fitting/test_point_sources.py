"""Positions, delays and flux ratios, as residuals with lenstronomy's values, and with its solvers."""

import copy

import numpy as np
import pytest
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver
from lenstronomy.Workflow.fitting_sequence import FittingSequence as Stock

from lenstronomy_gauss import FittingSequence, FitWarning, parameter_lists

pytestmark = pytest.mark.filterwarnings("error::lenstronomy_gauss.FitWarning", "ignore::RuntimeWarning")

GALAXY = {"theta_E": 1.1, "gamma": 2.05, "e1": 0.12, "e2": -0.05, "center_x": 0.0, "center_y": 0.0}
SHEARS = {
    "SHEAR": {"gamma1": 0.05 * np.cos(1.4), "gamma2": 0.05 * np.sin(1.4)},
    "SHEAR_GAMMA_PSI": {"gamma_ext": 0.05, "psi_ext": 0.7},
}
LENS, TRUE = LensModel(["EPL", "SHEAR"], z_lens=0.5, z_source=2.0), [GALAXY, SHEARS["SHEAR"]]
X, Y = LensEquationSolver(LENS).image_position_from_source(0.05, 0.03, TRUE)
DELAYS, MAGNIFICATIONS = LENS.arrival_time(X, Y, TRUE), np.abs(LENS.magnification(X, Y, TRUE))
DELAYS, RATIOS, D_DT = DELAYS[1:] - DELAYS[0], MAGNIFICATIONS[1:] / MAGNIFICATIONS[0], LensCosmo(0.5, 2.0).ddt


def quad(shear="SHEAR", slope=(2.0, 1.5, 2.6), data=(), likelihood=(), **constraints):
    """A fit of exact positions, delays and flux ratios, from a start that is a little off."""
    galaxy = {key: (value + 0.01, value - 0.4, value + 0.4) for key, value in GALAXY.items()}
    external = {key: (1.1 * value, value - 1.5, value + 1.5) for key, value in SHEARS[shear].items()}
    measured = {
        **{
            "ra_image_list": [X],
            "dec_image_list": [Y],
            "flux_ratios": RATIOS,
            "flux_ratio_errors": 0.05 * RATIOS,
        },
        **{"time_delays_measured": DELAYS, "time_delays_uncertainties": np.full(3, 0.02), **dict(data)},
    }
    terms = dict.fromkeys(
        ("image_position_likelihood", "time_delay_likelihood", "flux_ratio_likelihood"), True
    )
    return {
        "kwargs_data_joint": measured,
        "kwargs_model": {
            "lens_model_list": ["EPL", shear],
            "point_source_model_list": ["LENSED_POSITION"],
            "z_lens": 0.5,
            "z_source": 2.0,
        },
        "kwargs_constraints": {"num_point_source_list": [4], "Ddt_sampling": True, **constraints},
        "kwargs_likelihood": {**terms, "image_position_uncertainty": 0.001, **dict(likelihood)},
        "kwargs_params": {
            "lens_model": parameter_lists(galaxy | {"gamma": slope}, external | {"ra_0": 0.0, "dec_0": 0.0}),
            "point_source_model": parameter_lists(
                {"ra_image": (X + 0.002, X - 0.2, X + 0.2), "dec_image": (Y, Y - 0.2, Y + 0.2)}
            ),
            "special": parameter_lists({"D_dt": D_DT}, special=True),
        },
        "verbose": False,
    }


COVARIANCE = 0.05 * np.eye(3) + 0.02
VARIANTS = {
    "plain": {},
    "covariances": {"data": {"time_delays_uncertainties": COVARIANCE, "flux_ratio_errors": COVARIANCE}},
    "a delay left out": {"likelihood": {"time_delay_measurement_bool_list": [[True, False, True]]}},
    "tolerance": {"likelihood": {"source_position_tolerance": 0.004}},
    "bimodal": {
        "data": {"time_delays_measured": [DELAYS + 1, DELAYS], "time_delays_uncertainties": np.ones((2, 3))},
        "likelihood": {"bimodal_time_delay_measurement": True},
    },
    "astrometry": {"likelihood": {"astrometric_likelihood": True}, "point_source_offset": True},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_values_are_lenstronomys_and_all_in_the_residuals(name):
    arguments = quad(**VARIANTS[name])
    if name == "astrometry":
        shifts = dict.fromkeys(("delta_x_image", "delta_y_image"), (np.full(4, 0.003), -1, 1))
        arguments["kwargs_params"]["special"] = parameter_lists({"D_dt": D_DT, **shifts}, special=True)
    fit = FittingSequence(**copy.deepcopy(arguments))
    ours, theirs, start = fit.likelihood_class, Stock(**arguments).likelihood_class, fit._vector()
    for vector in start + np.random.default_rng(0).normal(0, 0.003, (3, start.size)):
        assert ours.logL(vector) == pytest.approx(theirs.logL(vector), rel=1e-9)
        if name not in ("tolerance", "bimodal"):
            assert ours.split(vector)[1] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("solver", "shear"),
    [
        ("NONE", "SHEAR"),
        ("PROFILE", "SHEAR"),
        ("PROFILE_SHEAR", "SHEAR"),
        ("PROFILE_SHEAR", "SHEAR_GAMMA_PSI"),
    ],
)
def test_the_slopes_error_is_that_of_fits_at_fixed_slopes(solver, shear):
    fit = FittingSequence(**quad(shear, solver_type=solver))
    _, best, names, _ = fit.least_squares(progress=False)
    error, peak = np.sqrt(np.diag(fit.covariance))[names.index("gamma_lens0")], fit.best_fit_likelihood()
    assert best["kwargs_lens"][0]["gamma"] == pytest.approx(2.05, abs=0.05 * error)
    drops = []
    for slope in (2.05 - error / 3, 2.05 + error / 3):
        fixed = FittingSequence(**quad(shear, slope, solver_type=solver))
        fixed.least_squares(progress=False)
        drops.append(
            peak - Stock(**quad(shear, slope, solver_type=solver)).likelihood_class.logL(fixed._vector())
        )
    assert np.mean(drops) == pytest.approx(0.5 / 3**2, rel=0.1)
    assert np.std([each["kwargs_lens"][0]["gamma"] for each in fit.draws(60)]) == pytest.approx(
        error, rel=0.3
    )


def test_delays_that_do_not_fit_are_named():
    with pytest.warns(FitWarning) as given:
        FittingSequence(**quad(data={"time_delays_measured": DELAYS + np.array([3, -3, 0])})).least_squares(
            progress=False
        )
    assert any("does not fit the time delays" in str(each.message) for each in given)
