"""The kinematics classes pickle as their constructors' arguments."""

import copy
import pickle
import pickletools
import warnings

import dill
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, default_cosmology
from numpy.testing import assert_allclose, assert_array_equal

from lenstronomy_gauss import Galkin, KinematicLikelihood, KinematicsAPI, TDCosmography, convergence_profile
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from .direct import COSMO
from .models import NFW, SEEING, SHELLS, halo, tracer

CLASSES = [Galkin, KinematicLikelihood, KinematicsAPI, TDCosmography]
every_class = pytest.mark.parametrize("cls", CLASSES)


def make(cls, mass=NFW, aperture=SHELLS, kind=None):
    model, light = {"lens_model_list": [mass]}, ["SERSIC_ELLIPSE"]
    model["lens_light_model_list"] = light
    if (kind or cls) is Galkin:
        model = {"mass_profile_list": [mass], "light_profile_list": light, "anisotropy_model": "isotropic"}
        return cls(model, aperture, SEEING, COSMO)
    data = {"sigma_v": np.full(4, 250.0), "sigma_v_error": np.full(4, 5.0)}
    others = data if (kind or cls) is KinematicLikelihood else {}
    return cls(
        0.5,
        2.0,
        model,
        kwargs_aperture=aperture,
        kwargs_seeing=SEEING,
        anisotropy_model="isotropic",
        **others,
    )


def predict(solver, mass=None, anisotropy=None):
    arguments = [mass or halo()], [tracer()]
    if isinstance(solver, KinematicLikelihood):
        return solver.predict(*arguments)
    method = solver.dispersion_map if isinstance(solver, Galkin) else solver.velocity_dispersion_map
    return method(*arguments, anisotropy or {})


def travelled(solver):
    return pickle.loads(pickle.dumps(solver))


@every_class
def test_a_pickle_names_nothing_of_ours_but_the_class(cls):
    solver = make(cls)
    expected = predict(solver)
    stored = pickle.dumps(solver)
    assert stored.count(b"lenstronomy") == 1
    assert cls.__name__ in [argument for _, argument, _ in pickletools.genops(stored)]
    for each in (pickle.loads(stored), dill.loads(dill.dumps(solver)), copy.deepcopy(solver)):
        assert type(each) is cls
        assert_array_equal(predict(each), expected)


@every_class
def test_later_changes_to_the_arguments_or_the_default_cosmology_do_not_reach_it(cls):
    aperture, expected = copy.deepcopy(SHELLS), predict(make(cls))
    solver = make(cls, aperture=aperture)
    aperture["r_bins"][-1] = 5.0
    with default_cosmology.set(FlatLambdaCDM(50, 0.9)):
        assert_array_equal(predict(travelled(solver)), expected)
    assert_array_equal(predict(solver), expected)


@pytest.mark.parametrize("cls", [KinematicsAPI, TDCosmography])
def test_later_settings_survive_and_stay_with_their_copy(cls):
    solver = make(cls)
    untouched, expected = travelled(solver), predict(solver)
    solver.kinematics_modeling_settings("const", MGE_light=True, MGE_mass=True)
    solver.axial_symmetry = "axi_cyl"
    solver.LensModel.update_cosmology(FlatLambdaCDM(50, 0.9))
    loaded = travelled(travelled(solver))
    arguments = halo(q=0.7), {"beta": 0.3}
    assert_array_equal(predict(loaded, *arguments), predict(solver, *arguments))
    assert loaded.LensModel.cosmo.Om0 == 0.9 != untouched.LensModel.cosmo.Om0
    assert untouched.LensModel is not travelled(untouched).LensModel
    assert_array_equal(predict(untouched), expected)


@every_class
def test_a_subclass_with_its_own_constructor_survives(cls):
    class Mine(cls):
        def __init__(self, label):
            self.first = label
            make(super().__init__, kind=cls)
            self.last = label

    loaded = copy.deepcopy(Mine("a"))
    assert (type(loaded), loaded.first, loaded.last) == (Mine, "a", "a")
    assert_array_equal(predict(loaded), predict(make(cls)))


@every_class
@pytest.mark.parametrize("name", ["MINE", NFW])
def test_a_pickle_keeps_the_profile_that_it_was_built_with(cls, name):
    def define(factor):
        convergence_profile(name, "Rs", replace=True)(
            lambda R, Rs, alpha_Rs: factor * alpha_Rs / (1 + R / Rs) ** 3
        )

    if name == "MINE":
        define(1)
    expected, unused = predict(make(cls, name)), make(cls, name)
    define(4)
    redefined, stored = CATALOGUE[name], pickle.dumps(unused)
    assert_allclose(predict(pickle.loads(stored)), expected, rtol=1e-12)
    assert CATALOGUE[name] is redefined
    assert not np.allclose(predict(make(cls, name)), expected, rtol=0.01)
    del CATALOGUE[name]
    assert_allclose(predict(pickle.loads(stored)), expected, rtol=1e-12)


@every_class
def test_a_worker_warns_once_however_many_tasks_it_gets(cls):
    stored = pickle.dumps(make(cls, aperture=SHELLS | {"center_ra": 0.01}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for step in range(3):
            predict(pickle.loads(stored), halo(center=(0.5 + step, 0)))
    assert [each.category for each in caught].count(UserWarning) == 1
