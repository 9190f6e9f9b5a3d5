import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from lenstronomy.GalKin.galkin import Galkin as MonteCarloGalkin

from lenstronomy_gauss import AccuracyWarning
from lenstronomy_gauss.plugin.kinematics.galkin import Galkin

from . import direct
from .models import (
    FLUXES,
    MASSES,
    SEEING,
    SLIT,
    composite,
    galkin,
    gaussians,
    halo,
    multi_gaussian,
    stars,
    tracer,
)

SYMMETRIES = ["spherical", "axi_cyl"]


def test_lenstronomys_galkin_agrees_within_its_noise():
    model = {"mass_profile_list": ["SIS"], "light_profile_list": ["HERNQUIST"], "anisotropy_model": "OM"}
    numerics = {
        "interpol_grid_num": 1000,
        "log_integration": True,
        "max_integrate": 1000,
        "min_integrate": 1e-4,
    }
    arguments = [{"theta_E": 1.2}], [{"amp": 1.0, "Rs": 0.6}], {"r_ani": 1.0}, 2000
    np.random.seed(0)
    ours, theirs = (
        cls(model, SLIT, SEEING, direct.COSMO, numerics).dispersion(*arguments)
        for cls in (Galkin, MonteCarloGalkin)
    )
    assert isinstance(ours, float)
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_four_times_the_mass_is_twice_the_dispersion(symmetry):
    solver, mass, light = (
        multi_gaussian("isotropic", symmetry),
        gaussians(MASSES, q=0.7),
        [gaussians(FLUXES, q=0.7)],
    )
    assert solver.dispersion([mass | {"scale_factor": 4}], light, {}) == pytest.approx(
        2 * solver.dispersion([mass], light, {}), rel=1e-12
    )


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_no_call_depends_on_an_earlier_one(symmetry):
    used, mass, larger = composite("isotropic", symmetry), [stars(), halo()], [tracer() | {"R_sersic": 2.0}]
    first = used.dispersion(mass, [tracer()], {})
    assert (
        used.dispersion(mass, larger, {})
        == composite("isotropic", symmetry).dispersion(mass, larger, {})
        != first
    )
    assert used.dispersion(mass, [tracer()], {}) == first


def test_negative_mass_is_named():
    solver = galkin(["SIS", "MULTI_GAUSSIAN"], ["SERSIC_ELLIPSE"])
    with pytest.raises(ValueError, match=r"second moment .* negative.*mass component 1 \(MULTI_GAUSSIAN\)"):
        solver.dispersion([{"theta_E": 0.1}, {"amp": [-5.0], "sigma": [0.5]}], [tracer()], {})


@pytest.mark.parametrize("amp", [0.0, -1.0])
def test_light_that_is_not_positive_is_named(amp):
    with pytest.raises(ValueError, match=r"flux of light component 0 \(SERSIC_ELLIPSE\) is not positive"):
        composite().dispersion([stars(), halo()], [tracer() | {"amp": amp}], {})


@pytest.mark.parametrize(
    ("symmetry", "shape", "message"),
    [
        ("spherical", {"center": (0.1, 0.1)}, r"0\.1 arcsec from its centre: mass component 1"),
        ("axi_cyl", {"q": 0.8, "angle": 0.3}, "10 degrees from its axis: mass component 1"),
    ],
)
def test_a_displaced_component_is_moved_and_warned_of_once(symmetry, shape, message):
    solver, light = composite("isotropic", symmetry), [tracer(q=0.7)]
    with pytest.warns(UserWarning, match=message) as caught:
        results = [solver.dispersion([stars(q=0.7), halo(**shape)], light, {}) for _ in range(3)]
    assert len(caught) == 1
    assert results[0] == pytest.approx(
        solver.dispersion([stars(q=0.7), halo(q=shape.get("q", 1.0))], light, {})
    )


def test_small_displacements_pass_in_silence():
    mass = [stars(q=0.7, angle=np.pi / 2 + 0.1, center=(0.05, 0.05)), halo(q=0.97)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        composite("isotropic", "axi_cyl").dispersion(mass, [tracer(q=0.7, angle=np.pi / 2 - 0.05)], {})
    assert not caught


@pytest.mark.parametrize(
    ("model", "parameters", "error", "message"),
    [
        ("OM", {}, TypeError, "r_ani"),
        ("isotropic", {"beta": 0.3}, TypeError, "beta"),
        ("OM", {"r_ani": 0.0}, ValueError, "r_ani must be positive"),
        ("const", {"beta": 1.1}, ValueError, "beta must be at most 1"),
        ("const", {"beta": np.nan}, ValueError, "beta must be finite"),
    ],
)
def test_bad_anisotropy(model, parameters, error, message):
    with pytest.raises(error, match=message):
        composite(model).dispersion([stars(), halo()], [tracer()], parameters)


def test_bad_models():
    with pytest.raises(ValueError, match="got 'Osipkov'"):
        composite("Osipkov")
    with pytest.raises(ValueError, match="got 'triaxial'"):
        composite("OM", "triaxial")
    with pytest.raises(TypeError, match="got axial_symmetry"):
        composite(axial_symmetry="axi_cyl")
    with pytest.raises(ValueError, match="one dictionary each"):
        composite().dispersion([stars()], [tracer()], {})


def test_the_interpreted_kernels_agree_and_jampy_is_not_imported():
    code = (
        "import sys; from tests.kinematics.models import *\n"
        "from lenstronomy_gauss import KinematicLikelihood\n"
        "for symmetry in ('spherical', 'axi_cyl'):\n"
        "    solver = galkin(['SIE'], ['GAUSSIAN_ELLIPSE'], 'const', symmetry)\n"
        "    light = {'amp': 1, 'sigma': 0.8, **ellipse(0.7)}\n"
        "    results.append(solver.dispersion([{'theta_E': 1.0, **ellipse(0.8)}], [light], {'beta': 0.2}))\n"
    )
    compiled = {"results": []}
    exec(code, compiled)
    script = f"results = []\n{code}assert not {{'jampy', 'mgefit'}} & set(sys.modules)\nprint(*results)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert [float(value) for value in run.stdout.split()] == pytest.approx(compiled["results"], rel=1e-10)


def test_an_aperture_left_at_the_origin_is_pointed_out_once():
    solver, place = multi_gaussian("isotropic", "spherical", SLIT), {"center": (1.0, 0.5)}
    with pytest.warns(UserWarning, match=r"galaxy at \(1, 0.5\).*center_ra") as caught:
        for _ in range(2):
            solver.dispersion([gaussians(MASSES, **place)], [gaussians(FLUXES, **place)], {})
    assert len(caught) == 1


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_a_divergent_centre_warns(symmetry):
    light = {"amp": 1, "w_c": 0, "w_t": 1, "e1": 0, "e2": 0}
    solver = galkin(["POINT_MASS"], ["CHAMELEON"], "isotropic", symmetry, SLIT)
    with pytest.warns(AccuracyWarning, match="too concentrated"):
        solver.dispersion([{"theta_E": 1}], [light], {})


def test_analytic_kinematics_is_refused_with_a_way_out():
    with pytest.raises(ValueError, match="use KinematicsAPI"):
        Galkin({}, SLIT, SEEING, direct.COSMO, analytic_kinematics=True)
