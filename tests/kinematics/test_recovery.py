"""A noiseless mock's distances and H0 come back through lenstronomy's own likelihood, beside ours.

The mock owes nothing to this package. Its delays are lenstronomy's, for the true masses and the true sheet.
Its aperture holds all the light, so the virial theorem gives sigma**2 = v_circular**2 / 3.
"""

import warnings

import numpy as np
import pytest
from astropy.constants import c
from astropy.cosmology import FlatLambdaCDM
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver
from lenstronomy.Sampling.likelihood import Likelihood
from lenstronomy.Sampling.parameters import Param
from scipy.optimize import minimize

from lenstronomy_gauss import KinematicLikelihood, TDCosmography

from .models import SEEING

pytestmark = pytest.mark.filterwarnings("ignore:.*Cosmology is provided")

TRUE, FIDUCIAL = FlatLambdaCDM(73, 0.3), FlatLambdaCDM(60, 0.3)
KAPPA, THETA_E = 0.1, 1.08


def distances(cosmo):
    d_d, d_s = cosmo.angular_diameter_distance([0.5, 2.0]).value
    return np.array([1.5 * d_d * d_s / (d_s - d_d / 2), d_d])  # D_dt and D_d, in flat space


D_DT, D_D = distances(TRUE)
SIGMA = c.to_value("km/s") * np.sqrt(np.radians(THETA_E / 3600) * D_DT / (1.5 * D_D) / (6 * np.pi))


class Mock:
    """``sheet`` is None, "listed" in the fit's model, or "external" to it."""

    def __init__(self, sheet=None, planes=1, center=(0.0, 0.0)):
        x, y = center
        place = {"center_x": x, "center_y": y}
        self.kappa_ext = KAPPA if sheet == "external" else 0.0
        parts = [("SIE", 0.5, {"theta_E": THETA_E, "e1": 0.1, "e2": 0.05, **place})]
        if planes == 2:
            parts.append(("SIS", 0.9, {"theta_E": 0.2, "center_x": x + 4, "center_y": y + 3}))
        if sheet:
            parts.append(("CONVERGENCE", 0.5, {"kappa": KAPPA, "ra_0": x, "dec_0": y}))
        models, redshifts, self.lens = map(list, zip(*parts, strict=True))
        geometry = {"z_lens": 0.5, "z_source": 2.0, "multi_plane": planes == 2}
        truth = LensModel(models, lens_redshift_list=redshifts, cosmo=TRUE, **geometry)
        source = np.add(truth.ray_shooting(x + 1e-3, y + 1.2, self.lens), 0.01)
        ra, dec = LensEquationSolver(truth).image_position_from_source(
            *source,
            self.lens,
            min_distance=0.1,
            x_center=x,
            y_center=y,
            search_window=5,
            magnification_limit=0.1,
        )
        arrivals = truth.arrival_time(ra, dec, self.lens)
        self.delays, self.images = arrivals[1:] - arrivals[0], [{"ra_image": ra, "dec_image": dec}]
        if sheet == "external":  # the same images, by the mass-sheet transformation
            del models[-1], redshifts[-1], self.lens[-1]
            self.lens[0]["theta_E"] /= 1 - KAPPA
        self.light = [{"amp": 1.0, "sigma": 0.3, **place}]
        self.aperture = {"aperture_type": "shell", "r_in": 0, "r_out": 2.5, "center_ra": x, "center_dec": y}
        self.selection = [redshift == 0.5 for redshift in redshifts]
        self.model = geometry | {
            "lens_model_list": models,
            "lens_redshift_list": redshifts,
            "lens_light_model_list": ["GAUSSIAN"],
            "point_source_model_list": ["LENSED_POSITION"],
            "cosmo": FIDUCIAL,
        }

    def fit(self, start, sampling, **constraints):
        """The best values of the sampled entries of kwargs_special."""
        model = self.model | {"cosmology_sampling": sampling == "cosmology"}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            kinematics = KinematicLikelihood(
                *(0.5, 2.0, model, self.aperture, SEEING, SIGMA, 1.0),
                sample_distances=sampling == "distances",
                kappa_ext=self.kappa_ext,
                lens_model_kinematics_bool=self.selection,
            )
        assert ["kappa_ext" in str(each.message) for each in caught] == [True] * bool(self.kappa_ext)
        fixed = {"kwargs_fixed_lens": self.lens, "kwargs_fixed_lens_light": self.light}
        param = Param(
            model,
            **fixed,
            kwargs_fixed_ps=self.images,
            num_point_source_list=[self.delays.size + 1],
            **constraints,
        )
        data = {"time_delays_measured": self.delays, "time_delays_uncertainties": np.ones_like(self.delays)}
        joint = Likelihood(data, model, param, time_delay_likelihood=True, custom_logL_addition=kinematics)
        best = minimize(lambda u: -joint.logL(u * start), np.ones(2), method="Nelder-Mead", tol=3e-5)
        assert best.fun < 1e-4
        return best.x * start


CASES = [
    {},
    {"sheet": "external"},
    {"sheet": "listed"},
    {"center": (3.0, -2.0)},
    {"planes": 2},
    {"planes": 2, "sheet": "listed", "center": (1.0, 0.5)},
]
every_case = pytest.mark.parametrize("case", CASES, ids=str)


@every_case
def test_sampled_distances(case):
    mock, unused = Mock(**case), {"b_ani": 0, "incli": 1}
    d_dt, d_d = mock.fit(
        np.array([3000, 1000]), "distances", kinematic_sampling=True, kwargs_fixed_special=unused
    )
    d_dt /= 1 - mock.kappa_ext
    assert [d_dt, d_d, 60 * distances(FIDUCIAL)[0] / d_dt] == pytest.approx([D_DT, D_D, 73], rel=2e-4)


@pytest.mark.parametrize("case", [*CASES[:-1], pytest.param(CASES[-1], marks=pytest.mark.slow)], ids=str)
def test_a_sampled_cosmology(case):
    mock = Mock(**case)
    H0, Om0 = mock.fit(np.array([65, 0.4]), "cosmology")
    H0 *= 1 - mock.kappa_ext
    assert [*distances(FlatLambdaCDM(H0, Om0)), H0] == pytest.approx([D_DT, D_D, 73], rel=2e-4)


@every_case
def test_cosmography_after_a_fit(case):
    mock = Mock(**case)
    solver = TDCosmography(
        *(0.5, 2.0, mock.model, FIDUCIAL, mock.selection),
        kwargs_aperture=mock.aperture,
        kwargs_seeing=SEEING,
        anisotropy_model="isotropic",
    )
    fermat = solver.fermat_potential(mock.lens, mock.images, original_ps_position=True)
    (J,) = solver.velocity_dispersion_dimension_less(mock.lens, mock.light, {})
    found = solver.ddt_dd_from_time_delay_and_kinematics(
        fermat[1] - fermat[0], mock.delays[0], SIGMA, J, kappa_s=mock.kappa_ext
    )
    assert found == pytest.approx((D_DT, D_D), rel=2e-4)
    assert solver.velocity_dispersion(mock.lens, mock.light, {}, kappa_ext=mock.kappa_ext) == pytest.approx(
        [SIGMA], rel=1e-4
    )
