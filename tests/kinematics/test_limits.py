"""Inside lenstronomy's default limits, a likelihood is a number or minus infinity. It never ends a chain."""

import functools
import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lenstronomy.Sampling.parameters import Param

from lenstronomy_gauss import KinematicLikelihood, KinematicsAPI

from .models import NFW, SEEING, SERSIC, SHELLS, galkin, ifu

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GALAXIES = [
    (["EPL", "SHEAR", "CONVERGENCE"], "SERSIC_ELLIPSE"),
    ([SERSIC, NFW], "HERNQUIST_ELLIPSE"),
    (["NFW", "HERNQUIST", "POINT_MASS"], "HERNQUIST"),
    (["CHAMELEON", "NFW_ELLIPSE_CSE"], "CHAMELEON"),
    (["GNFW_ELLIPSE_GAUSS_DEC", "GAUSSIAN_ELLIPSE_KAPPA"], "GAUSSIAN"),
    (["SIE", "DOUBLE_CHAMELEON"], "PJAFFE_ELLIPSE"),
    (["NIE", "TNFW"], "SERSIC"),
]
SOLVERS = [
    ("spherical", "oblate", "const", {"beta": "b_ani"}),
    ("spherical", "oblate", "OM", {"r_ani": "b_ani"}),
    ("axi_cyl", "oblate", "const", {"beta": "b_ani"}),
    ("axi_sph", "oblate", "const", {"beta": "b_ani"}),
    ("axi_sph", "prolate", "OM", {"log10_r_ani": "b_ani"}),
]
# Where a parameter lies between its limits. A sampler that clips to its bounds lands on the ends.
SHARES = st.sampled_from([0.0, 1.0, 1e-300, 1e-12, 1e-4, 1 - 1e-12]) | st.floats(0, 1)


@functools.cache
def fit(galaxy, solver, cosmology):
    (masses, light), (symmetry, shape, anisotropy, parameters) = GALAXIES[galaxy], SOLVERS[solver]
    model = {"lens_model_list": masses, "lens_light_model_list": [light]}
    if cosmology:
        model |= {"cosmology_sampling": True, "cosmology_model": "w0waCDM"}
        parameters = dict.fromkeys(parameters, "tau0_list[0]")
    likelihood = KinematicLikelihood(
        *(0.5, 2.0, model, SHELLS, SEEING, np.full(4, 250.0), np.full(4, 5.0)),
        anisotropy_model=anisotropy,
        kwargs_anisotropy=parameters,
        axial_symmetry=symmetry,
        shape=shape,
        inclination=70 if cosmology else "incli",
        sample_distances=not cosmology,
        black_hole_mass=1e9 * (solver % 2),
    )
    param = Param(model, num_tau0=int(cosmology), kinematic_sampling=not cosmology)
    lower, upper = param.param_limits()
    usual = {
        "b_ani": 0.3,
        "tau0_list": 0.3,
        "incli": 1.3,
        "D_dt": 3e3,
        "D_d": 1e3,
        "H0": 70,
        "Om0": 0.3,
        "Ode0": 0.7,
    }
    usual |= {
        "w0": -1,
        "wa": 0,
        "w_c": 0.05,
        "gamma_lens0": 2,
        "n_sersic": 3,
        "e1": 0.05,
        "e2": 0,
        "center": 0,
    }
    start = [next((v for k, v in usual.items() if name.startswith(k)), 1.0) for name in param.num_param()[1]]
    return likelihood, param, lower, upper, np.clip(start, lower, upper)


def evaluate(case, shares):
    """The likelihood of an ordinary model, with some parameters moved to these places in their limits."""
    likelihood, param, lower, upper, start = fit(*case)
    args = start.copy()
    for place, share in shares.items():
        i = place % args.size
        args[i] = lower[i] + share * (upper[i] - lower[i])
    return likelihood(**param.args2kwargs(args))


CASES = st.tuples(st.integers(0, len(GALAXIES) - 1), st.integers(0, len(SOLVERS) - 1), st.booleans())


@settings(max_examples=150)
@given(CASES, st.dictionaries(st.integers(0, 40), SHARES, min_size=1, max_size=30))
def test_anywhere_inside_the_limits(case, shares):
    assert evaluate(case, shares) <= 0


@pytest.mark.parametrize("galaxy", range(len(GALAXIES)))
@pytest.mark.parametrize(
    "solver", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, len(SOLVERS)))]
)
def test_each_parameter_on_each_limit(galaxy, solver):
    case = galaxy, solver, bool(galaxy % 2)
    assert np.isfinite(evaluate(case, {}))
    for place, name in enumerate(fit(*case)[1].num_param()[1]):
        for share in (0.0, 1.0):
            value = evaluate(case, {place: share})
            assert value <= 0, name
            if name.startswith(("Rs_", "R_sersic_")) and share == 0:
                assert value == -np.inf, name


@pytest.mark.parametrize(
    ("aperture", "seeing", "message"),
    [
        (
            dict(zip(("x_grid", "y_grid"), np.meshgrid(*2 * [np.arange(1e5)], copy=False), strict=True)),
            {},
            "250,000",
        ),
        (ifu(5, 2e4), {}, "100000 arcsec wide"),
        (ifu(), {"psf_type": "PIXEL", "kernel": np.ones((3, 3)), "delta_pix": 0.1 / 3600}, "delta_pix"),
    ],
)
def test_an_observation_that_would_take_gigabytes_is_refused_at_once(aperture, seeing, message):
    observation = {"aperture_type": "IFU_grid", **aperture}, seeing or SEEING
    model, galaxy = {"lens_model_list": ["SIS"], "lens_light_model_list": ["HERNQUIST"]}, [{"theta_E": 1.0}]
    for call in (
        lambda: galkin(["SIS"], ["HERNQUIST"], "isotropic", "spherical", *observation),
        lambda: KinematicLikelihood(0.5, 2.0, model, *observation, [200.0], [10.0]),
        lambda: KinematicsAPI(0.5, 2.0, model, *observation, "isotropic").velocity_dispersion(
            galaxy, [{}], {}
        ),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_discarded_solver_keeps_no_memory():
    def solve(number):
        seeing = {"psf_type": "PIXEL", "kernel": np.ones((15, 15)) + number * np.eye(15), "delta_pix": 0.1}
        solver = galkin(["SIS"], ["HERNQUIST"], aperture=ifu(9, 0.2), seeing=seeing)
        solver.dispersion_map([{"theta_E": 1.0}], [{"amp": 1.0, "Rs": 0.5}], {})
        return weakref.ref(solver._observation.sampling(0.0, 0.0))

    samplings = [solve(number) for number in range(5)]
    gc.collect()
    assert [each() is None for each in samplings] == [True, True, True, False, False]
