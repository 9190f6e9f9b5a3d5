"""Every name and profile option of the installed lenstronomy is classed, and bad input is refused."""

import contextlib
import inspect
import pickle
import re
import warnings

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given, settings
from hypothesis import strategies as st
from lenstronomy.LensModel import profile_list_base
from lenstronomy.LensModel.Profiles.sis import SIS
from numpy.testing import assert_allclose, assert_array_equal

from lenstronomy_gauss import AccuracyWarning, convergence_profile
from lenstronomy_gauss.mixture import GaussianMixture, ImpossibleModel
from lenstronomy_gauss.plugin.readers.rows import Refused
from lenstronomy_gauss.plugin.readers.table import light_reader, mass_reader
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from ..kinematics.models import galkin
from .examples import OURS, READ, TABLES, THEIRS, kwargs_for, mixtures, named, options_for, their_profile
from .test_values import SKY, on_sky, their_convergence

READERS = {"mass": mass_reader, "light": light_reader}


def reader(kind, name, **options):
    return READERS[kind](name, options_for(name) | options)


@pytest.mark.parametrize("kind", THEIRS)
def test_every_model_of_lenstronomys_is_classed(kind):
    assert len(THEIRS[kind]) > 25
    assert set(THEIRS[kind]) - {*TABLES[kind]} == (set(OURS) if kind == "mass" else set())


@pytest.mark.parametrize(("kind", "name"), named(Refused))
def test_a_refusal_gives_the_name_and_the_reason(kind, name):
    models = {"mass": ["SIS"], "light": ["SERSIC"], kind: [name]}
    with pytest.raises(ValueError, match=f"{kind} model '{name}'.*{re.escape(TABLES[kind][name].reason)}"):
        galkin(**models)


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("model", ["NEXT_YEARS_MODEL", "sis", SIS(), ["SIS"]])
def test_what_is_not_in_the_table_is_refused(kind, model):
    with pytest.raises(ValueError, match="none of the models"):
        READERS[kind](model, {})


def test_a_name_that_another_plugin_has_taken_is_refused(monkeypatch):
    class Theirs(SIS):
        pass

    def lens_class(lens_type, profile_kwargs=None, build=profile_list_base.lens_class):
        return Theirs() if lens_type == "SIS" else build(lens_type, profile_kwargs)

    monkeypatch.setattr(profile_list_base, "lens_class", lens_class)
    with pytest.raises(ValueError, match=r"'SIS'.*its own class.*Theirs"):
        mass_reader("SIS", {})
    assert mass_reader("SIE", {})(theta_E=1.0)


def test_replacing_one_of_our_models_does_not_change_lenstronomys(monkeypatch):
    name, kwargs = "SERSIC_ELLIPSE_GAUSS_DEC", kwargs_for("light", "SERSIC")
    monkeypatch.setitem(CATALOGUE, name, CATALOGUE[name])
    convergence_profile(name, "R_sersic", replace=True)(lambda R, k_eff, R_sersic, n_sersic: k_eff / R)
    expected = their_profile("light", "SERSIC").function(SKY.real, SKY.imag, **kwargs)
    assert_allclose(on_sky(mixtures("light", "SERSIC", kwargs), SKY), expected, rtol=1e-6)


def their_options(kind, name):
    profile = their_profile(kind, name)
    profile = getattr(profile, "_sersic_e1e2", profile)  # it hands all its options on
    parameters = inspect.signature(type(profile).__init__).parameters.values()
    return {each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD} - {"self"}


@pytest.mark.parametrize(("kind", "name"), READ)
def test_every_profile_option_and_parameter_is_classed(kind, name):
    row, profile = TABLES[kind][name], their_profile(kind, name)
    assert their_options(kind, name) <= {*row.honoured, *row.unused}
    with pytest.raises(ValueError, match=f"{name}.*next_years_option"):
        reader(kind, name, next_years_option=True)

    # A keyword beyond param_names is honoured, or refused if it only steers lenstronomy's numerics.
    method = profile.function if kind == "light" else profile.derivatives
    keywords = inspect.signature(method).parameters.keys() - {"x", "y", "kwargs"}
    unread = keywords - row.profile.parameters.keys() - row.ellipse.parameters.keys()
    assert unread <= {"max_R_frac", "target_precision", "maxiter"}
    for keyword in [*unread, "centre_x"]:
        with pytest.raises(TypeError, match=f"unknown parameter '{keyword}'"):
            reader(kind, name)(**kwargs_for(kind, name), **{keyword: 1.0})


UNUSED = {
    **{
        "NIE": False,
        "diff": 1e-6,
        "suppress_fastell": True,
        "static": False,
        "profile_type": "CORED_DENSITY_2",
    },
    **{"interpol": True, "num_interp_X": 100_000, "max_interp_X": 3, "high_accuracy": False},
    **{"trapezoidal_integration": True, "integration_steps": 3000},
    **{"r_min": 1e-3, "r_max_factor": 4.0, "num_bins": 250},
}


@pytest.mark.parametrize("name", [name for kind, name in READ if TABLES[kind][name].unused])
def test_unused_options_only_change_how_lenstronomy_approximates_the_profile(name):
    options, kwargs = {each: UNUSED[each] for each in TABLES["mass"][name].unused}, kwargs_for("mass", name)
    z = SKY[8:]
    changed, plain = (
        their_profile("mass", name, **each).derivatives(z.real, z.imag, **kwargs) for each in (options, {})
    )
    assert_allclose(np.hypot(*changed), np.hypot(*plain), rtol=1e-2)
    assert_array_equal(*(on_sky(mixtures("mass", name, kwargs, **each), z) for each in (options, {})))


@pytest.mark.parametrize(("kind", "name"), [case for case in READ if "smoothing" in their_options(*case)])
def test_smoothing_is_refused_unless_it_is_too_small_to_matter(kind, name):
    assert reader(kind, name, smoothing=1e-4)(**kwargs_for(kind, name))
    with pytest.raises(ValueError, match=rf"{name}.*smoothing=0\.1"):
        reader(kind, name, smoothing=0.1)


def test_a_halo_given_by_its_mass_takes_its_own_cosmology():
    options = {"z_lens": 0.3, "z_source": 1.0, "cosmo": FlatLambdaCDM(H0=60, Om0=0.4, Ob0=0.05)}
    kwargs = kwargs_for("mass", "NFW_MC", round_at_origin=True)
    expected = their_convergence(their_profile("mass", "NFW_MC", **options), kwargs, SKY)
    assert_allclose(on_sky(reader("mass", "NFW_MC", **options)(**kwargs), SKY), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("light", "MGE_SET", {}, "missing.*n_comp"),
        ("light", "MGE_SET", {"n_comp": 1}, "n_comp must be an integer from 2"),
        ("mass", "CSE", {"axis": "minor"}, "axis must be"),
        ("mass", "NFW_MC", {}, "missing.*z_lens"),
        ("mass", "NFW_MC", {"z_lens": 0.5, "z_source": None}, "z_lens < z_source"),
    ],
)
def test_bad_options_are_refused_at_once(kind, name, options, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        READERS[kind](name, options)


@pytest.mark.parametrize(("kind", "name"), READ)
def test_a_masked_or_nan_parameter_is_an_error_and_no_impossible_model(kind, name):
    read, kwargs = reader(kind, name), kwargs_for(kind, name)
    for each, value in kwargs.items():
        for bad in (np.ma.masked_equal(value, np.ravel(value)[0]), value * np.nan):
            with pytest.raises(ValueError, match=f"{each} (has masked|must be)") as caught:
                read(**kwargs | {each: bad})
            assert not isinstance(caught.value, ImpossibleModel)
    assert read(**{each: np.ma.array(value) for each, value in kwargs.items()})


@pytest.mark.parametrize(
    ("kind", "name", "changes"),
    [
        ("light", "SERSIC", {"R_sersic": 0}),
        ("light", "CORE_SERSIC", {"R_sersic": 0}),
        ("light", "CORE_SERSIC", {"gamma": 2}),
        ("light", "HERNQUIST", {"Rs": 0}),
        ("light", "GAUSSIAN", {"sigma": 0}),
        ("light", "MGE_SET", {"sigma_width": -1}),
        ("light", "CHAMELEON", {"e1": 0.8, "e2": 0.8}),
        ("light", "POWER_LAW", {"gamma": 3}),
        ("mass", "NFW", {"Rs": 0}),
        ("mass", "SIS", {"theta_E": -1}),
        ("mass", "DOUBLE_CHAMELEON", {"ratio": 0}),
        ("mass", "CORED_DENSITY_MST", {"lambda_approx": 0}),
    ],
)
def test_values_that_no_galaxy_has_are_impossible(kind, name, changes):
    with pytest.raises(ImpossibleModel):
        reader(kind, name)(**kwargs_for(kind, name) | changes)


@pytest.mark.parametrize(("kind", "name"), READ)
def test_inside_lenstronomys_limits_a_model_is_finite_or_impossible(kind, name):
    profile, read, kwargs = their_profile(kind, name), reader(kind, name), kwargs_for(kind, name)
    lower, upper = (getattr(profile, f"{side}_limit_default", {}) for side in ("lower", "upper"))
    limits = {
        each: sorted((lower[each], upper[each])) for each in kwargs.keys() & lower.keys() & upper.keys()
    }
    values = {each: st.sampled_from(ends) | st.floats(*ends) for each, ends in sorted(limits.items())}

    @settings(max_examples=15, derandomize=True, deadline=None)
    @given(st.fixed_dictionaries({}, optional=values))
    def check(drawn):
        drawn = {each: value + 0 * kwargs[each] for each, value in drawn.items()}
        with contextlib.suppress(ImpossibleModel), warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            warnings.simplefilter("error", RuntimeWarning)
            for part in read(**kwargs | drawn):
                assert np.isfinite(part.masses if isinstance(part, GaussianMixture) else part.mass).all()

    check()


def test_a_reader_pickles_with_its_options():
    read, kwargs = (
        reader("light", "SERSIC_ELLIPSE", sersic_major_axis=True),
        kwargs_for("light", "SERSIC_ELLIPSE"),
    )
    assert_array_equal(on_sky(pickle.loads(pickle.dumps(read))(**kwargs), SKY), on_sky(read(**kwargs), SKY))
