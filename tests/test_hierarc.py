"""hierArc's classes on our solvers: its release and its main branch differ, and these tests take either."""

import contextlib
import importlib
import inspect
import pickle
import pkgutil
import sys

import numpy as np
import pytest
from astropy.constants import c
from astropy.cosmology import FlatLambdaCDM
from lenstronomy.Analysis import td_cosmography
from lenstronomy.Cosmo.cosmo_interp import CosmoInterp
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from numpy.testing import assert_allclose

from benchmarks.hierarc import ANNULI, LENS, own
from lenstronomy_gauss import TDCosmography

from .kinematics.models import ellipse

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:with cylindrical alignment")

STARS = {"amp": np.array([2e10, 8e10, 1e11]), "sigma": np.array([0.1, 0.5, 1.5])}
EXTRAS = {
    "KinConstraints": {"gamma_pl_scaling": np.linspace(1.8, 2.3, 4)},
    "DdtKinConstraints": {"ddt_samples": np.linspace(2500, 3500, 50), "ddt_weights": None},
    "DdtGaussKinConstraints": {"ddt_mean": 3000.0, "ddt_sigma": 100.0},
    "KinConstraintsComposite": {
        "gamma_in_array": np.array([0.5, 1.0, 1.5]),
        "log_m2l_array": np.array([0.0, 0.2, 0.4]),
        "alpha_Rs_array": np.array([0.9, 1.0]),
        "r_s_angle_array": np.array([8.0, 9.0]),
        "lens_light_model_list": ["MULTI_GAUSSIAN"],
        "kwargs_lens_light": [STARS],
    },
}


@pytest.fixture
def ours():
    pytest.importorskip("hierarc")
    np.random.seed(0)  # hierArc draws from the global generator
    return importlib.import_module("lenstronomy_gauss.hierarc")


@pytest.fixture
def theirs(ours):
    package = importlib.import_module("hierarc.LensPosterior")
    modules = [
        importlib.import_module(f"{package.__name__}.{m.name}")
        for m in pkgutil.iter_modules(package.__path__)
    ]
    return {
        name: cls
        for module in modules
        for name, cls in inspect.getmembers(module, inspect.isclass)
        if issubclass(cls, td_cosmography.TDCosmography) and cls.__module__ == module.__name__
    }


def central(lens, **options):
    if "Composite" in type(lens).__name__:
        return lens.j_kin_draw_composite(lens.kwargs_anisotropy_base, 1.0, 0.2, no_error=True, **options)
    return lens.j_kin_draw(lens.kwargs_anisotropy_base, no_error=True, **options)


def test_without_hierarc_the_import_says_what_to_install(monkeypatch):
    for name in [name for name in sys.modules if "hierarc" in name.split(".")[:2]]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "hierarc", None)
    with pytest.raises(ImportError, match=r"pip install 'lenstronomy-gauss\[hierarc\]'"):
        importlib.import_module("lenstronomy_gauss.hierarc")


def test_every_kinematic_class_is_there_with_its_signature(ours, theirs):
    assert set(theirs) == set(ours.__all__)
    for name, cls in theirs.items():
        assert issubclass(getattr(ours, name), cls) and issubclass(getattr(ours, name), TDCosmography)
        assert inspect.signature(getattr(ours, name)) == inspect.signature(cls)


@pytest.mark.parametrize("name", EXTRAS)
@pytest.mark.parametrize("anisotropy", ["OM", "GOM", "const"])
def test_the_configuration_runs_in_hierarcs_likelihood(ours, name, anisotropy):
    from hierarc.Likelihood.hierarchy_likelihood import LensLikelihood

    cosmo, sharp = FlatLambdaCDM(70, 0.3), {"theta_E_error": 1e-6, "gamma_error": 1e-6, "r_eff_error": 1e-6}
    lens = getattr(ours, name)(**LENS | ANNULI | EXTRAS[name] | sharp | {"anisotropy_model": anisotropy})
    configuration = pickle.loads(pickle.dumps(lens)).hierarchy_configuration(num_sample_model=4)
    assert np.isfinite(configuration["j_kin_scaling_grid_list"]).all()
    background = LensCosmo(0.5, 2.0, cosmo)
    measured = c.to_value("km/s") * np.sqrt(configuration["j_model"] * background.ds / background.dds)
    options = {"gamma_pl_index": 0} if name == "KinConstraints" else {}
    base = {"a_ani": 0.1 if anisotropy == "const" else 1.0, "beta_inf": 1.0}
    table = CosmoInterp(cosmo, z_stop=3, num_interp=100)  # as in hierArc's sampler
    values = []
    for factor in (0.95, 1.0, 1.05):
        likelihood = LensLikelihood(
            **configuration | {"sigma_v_measurement": factor * measured},
            **options,
            anisotropy_sampling=True,
            gamma_in_sampling=True,
            log_m2l_sampling=True,
        )
        kwargs_lens = {"gamma_pl_list": [2.1], "gamma_in": 1.0, "log_m2l": 0.2}
        values.append(likelihood.lens_log_likelihood(table, kwargs_lens=kwargs_lens, kwargs_kin=base))
    assert values[1] > max(values[0], values[2])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["KinConstraints", "KinConstraintsComposite"])
def test_hierarcs_own_result(ours, theirs, name):
    arguments = LENS | ANNULI | EXTRAS[name]
    assert_allclose(
        central(getattr(ours, name)(**arguments)), central(own(theirs[name])(**arguments)), rtol=0.03
    )


def test_an_isothermal_lens_obeys_the_virial_theorem(ours):
    everything = {"kwargs_aperture": {"aperture_type": "shell", "r_in": 0, "r_out": 4.0}, "gamma": 2.0}
    light = {"lens_light_model_list": ["GAUSSIAN"], "kwargs_lens_light": [{"amp": 1.0, "sigma": 0.5}]}
    assert_allclose(
        central(ours.KinConstraints(**LENS | everything | light)), np.radians(1.2 / 3600) / (6 * np.pi), 1e-5
    )


def test_the_mass_goes_where_the_light_is(ours):
    def lens(light_x, slit_x):
        light = [{"amp": 1.0, "Rs": 0.6, "center_x": light_x, "center_y": 0.0}]
        slit = LENS["kwargs_aperture"] | {"center_ra": slit_x}
        return ours.KinConstraints(**LENS | {"kwargs_lens_light": light, "kwargs_aperture": slit})

    # On Galkin, hierArc measures the aperture from the galaxy; on jampy, it lies on the sky.
    assert_allclose(
        central(lens(1.0, 0.0 if ours._SPHERICAL_ONLY else 1.0)), central(lens(0.0, 0.0)), rtol=1e-5
    )


@pytest.mark.parametrize("shape", ["oblate", "prolate"])
@pytest.mark.parametrize(("symmetry", "q_mass"), [("axi_sph", None), ("axi_cyl", 0.9)])
def test_axisymmetric_models(ours, symmetry, shape, q_mass):
    light, geometry = (
        [{"amp": 1.0, "Rs": 0.6, **ellipse(0.8, 0.4)}],
        {"axial_symmetry": symmetry, "shape": shape},
    )
    arguments = LENS | ANNULI | geometry | {"anisotropy_model": "const", "q_total_mass": q_mass}
    seen = 0.8 if shape == "oblate" else 1 / 0.8
    intrinsic = np.sqrt((seen**2 - 0.25) / 0.75)  # at 60 degrees
    if ours._SPHERICAL_ONLY:
        lens, options = ours.KinConstraints(**arguments, kwargs_lens_light=light, inclination=60), {}
    else:
        options = {"q_intrinsic": min(intrinsic, 1 / intrinsic)}
        lens = ours.KinConstraints(**arguments, kwargs_lens_light=light, q_intrinsic_scaling=[0.5, 0.7])
    model = {"lens_model_list": ["EPL"], "lens_light_model_list": ["HERNQUIST_ELLIPSE"]}
    observed = {key: arguments[key] for key in ("kwargs_aperture", "kwargs_seeing", "anisotropy_model")}
    expected = TDCosmography(0.5, 2.0, model, **observed, **geometry).velocity_dispersion_dimension_less(
        [{"theta_E": 1.2, "gamma": 2.1, **ellipse(q_mass or 0.8, 0.4)}], light, {"beta": 0.1}, 60
    )
    assert_allclose(central(pickle.loads(pickle.dumps(lens)), **options), expected, rtol=1e-5)
    with (
        pytest.warns(UserWarning, match="negative.*a_ani")
        if symmetry == "axi_cyl"
        else contextlib.nullcontext()
    ):
        grids = np.array(lens.hierarchy_configuration(3)["j_kin_scaling_grid_list"])
    assert (grids >= 0).all() and (grids[:, :5] > 0).all() and (grids[0] > 0).all()
    if symmetry == "axi_cyl":
        assert (grids[-1, -1] == 0).all()
        with pytest.raises(ValueError, match="negative in segment"):
            lens.j_kin_draw({"beta": 1.0}, no_error=True, **options)


@pytest.mark.parametrize("q_mass", [None, 1.0])
def test_composite_stars_are_as_flat_as_their_light_unless_told_otherwise(ours, q_mass):
    light, geometry = STARS | ellipse(0.6), {"axial_symmetry": "axi_sph", "anisotropy_model": "const"}
    arguments = LENS | EXTRAS["KinConstraintsComposite"] | geometry | {"kwargs_lens_light": [light]}
    differs = q_mass is None and not ours._SPHERICAL_ONLY
    with pytest.warns(UserWarning, match="q_total_mass=1") if differs else contextlib.nullcontext():
        lens = ours.KinConstraintsComposite(**arguments, q_total_mass=q_mass)
    model = {
        "lens_model_list": ["GNFW", "MULTI_GAUSSIAN"],
        "lens_light_model_list": ["MULTI_GAUSSIAN_ELLIPSE"],
    }
    stars = (
        light
        | ellipse(q_mass or 0.6)
        | {"amp": light["amp"] * 10**0.2 / LensCosmo(0.5, 2.0).sigma_crit_angle}
    )
    observed = {key: LENS[key] for key in ("kwargs_aperture", "kwargs_seeing")}
    expected = TDCosmography(0.5, 2.0, model, **observed, **geometry).velocity_dispersion_dimension_less(
        [{"Rs": 8.5, "alpha_Rs": 0.95, "gamma_in": 1.0}, stars], [light], {"beta": 0.1}
    )
    assert_allclose(central(lens), expected, rtol=1e-6)


def test_an_axisymmetric_model_needs_the_lights_ellipse(ours):
    with pytest.raises(ValueError, match="kwargs_lens_light"):
        ours.KinConstraints(**LENS, axial_symmetry="axi_sph")


def test_a_slope_drawn_below_one_is_a_sheet(ours):
    assert central(ours.KinConstraints(**LENS | {"gamma": 1.0})) == 0


def test_a_mass_to_light_ratio_for_each_draw_is_a_logarithm(ours):
    """Seen whole, isotropic Gaussian stars have ``<v**2> = G M / (6 sqrt(pi) sigma)``: the virial theorem."""
    stars = {"amp": np.array([1e11]), "sigma": np.array([0.5])}
    extras = EXTRAS["KinConstraintsComposite"] | {
        "kwargs_lens_light": [stars],
        "is_m2l_population_level": False,
    }
    extras |= {"log_m2l_array": np.array([0.3, 0.5]), "alpha_Rs_array": np.array([1e-9, 1e-9])}
    whole = {"kwargs_aperture": {"aperture_type": "IFU_shells", "r_bins": np.array([0, 8.0])}}
    lens = ours.KinConstraintsComposite(**LENS | ANNULI | extras | whole | {"anisotropy_model": "const"})
    mass = 1e11 * 10**0.4 / lens.lensCosmo.sigma_crit_angle
    expected = mass / (6 * np.sqrt(np.pi) * 0.5) * np.radians(1 / 3600) / (4 * np.pi)
    assert_allclose(lens.j_kin_draw_composite_m2l({"beta": 0.0}, 1.0, no_error=True), expected, rtol=1e-4)
