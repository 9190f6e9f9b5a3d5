"""Awkward coordinates, and bad parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lenstronomy_gauss.mixture import ImpossibleModel
from lenstronomy_gauss.plugin.lensing.models import lens_profile

from .test_drop_in import MODELS

SERSIC, NFW, GNFW, CTNFW, GAUSSIAN, MULTI = MODELS
EVERY_PATH = pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in MODELS), (SERSIC, {"n_sigma": 15}), (GAUSSIAN, {"use_scipy_wofz": False})],
)


def fields(name, options, x, y, **changes):
    profile, kwargs = lens_profile(name, options), {**MODELS[name], **changes}
    potential, alpha = profile.function(x, y, **kwargs), profile.derivatives(x, y, **kwargs)
    return np.array([potential, *alpha, *profile.hessian(x, y, **kwargs)])


@EVERY_PATH
def test_every_kind_of_coordinate(name, options):
    x, y = np.arange(1.0, 7).reshape(2, 3), np.full((2, 3), 2.0)
    expected = fields(name, options, x.ravel(), y.ravel()).reshape(7, 2, 3)
    frozen = x.copy()
    frozen.setflags(write=False)
    strided = np.repeat(x, 2, axis=1)[:, ::2]
    for kind in (
        x.tolist(),
        x.astype(int),
        x.astype("f4"),
        x.astype(">f8"),
        np.asfortranarray(x),
        strided,
        frozen,
    ):
        for other in (y, 2, [2, 2, 2], np.float32(2)):
            np.testing.assert_array_equal(fields(name, options, kind, other), expected)
    np.testing.assert_allclose(fields(name, options, 1, 2), expected[:, 0, 0], rtol=1e-13)
    assert fields(name, options, np.empty((0, 2)), 1).shape == (7, 0, 2)
    assert isinstance(lens_profile(name, options).function(1, 2, **MODELS[name]), float)


@EVERY_PATH
def test_parameters_of_any_numeric_type(name, options):
    expected = fields(name, options, 1, 2, e1=0.25, center_x=1.0)
    np.testing.assert_array_equal(fields(name, options, 1, 2, e1=np.float32(0.25), center_x=1), expected)
    np.testing.assert_array_equal(
        fields(name, options, 1, 2, e1=np.array(0.25), center_x=np.int8(1)), expected
    )


@EVERY_PATH
@pytest.mark.filterwarnings("ignore:a convergence was taken on")
def test_the_centre_is_finite(name, options):
    values = fields(name, options, 0.5, -1, center_x=0.5, center_y=-1)
    assert np.isfinite(values).all()
    assert (values[:3] == 0).all()
    assert values[3] > 0


@EVERY_PATH
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_coordinate_spoils_only_its_point(name, options, bad):
    values = fields(name, options, [1, bad, 2, 3, bad], [1, 1, 2, bad, bad])
    assert np.isnan(values[:, [1, 3, 4]]).all()
    np.testing.assert_allclose(values[:, [0, 2]], fields(name, options, [1, 2], [1, 2]), rtol=1e-13)


@pytest.mark.filterwarnings("ignore:a point lies over", "ignore:a convergence was taken on")
@given(points=arrays(float, (2, 9), elements=st.floats()), name=st.sampled_from(sorted(MODELS)))
def test_any_float_is_a_safe_coordinate(points, name):
    values = fields(name, {}, *points)
    np.testing.assert_array_equal(np.isfinite(values).all(axis=0), np.isfinite(points).all(axis=0))


@pytest.mark.parametrize("name", [NFW, GAUSSIAN])
def test_ellipticity_is_clipped(name):
    beyond = fields(name, {}, 1, 0.5, e1=3, e2=4)
    assert np.isfinite(beyond).all()
    np.testing.assert_allclose(beyond, fields(name, {}, 1, 0.5, e1=0.6 * 0.9999, e2=0.8 * 0.9999), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        (NFW, "Rs", 0),
        (SERSIC, "R_sersic", -1),
        (SERSIC, "n_sersic", 0),
        (GNFW, "gamma_in", 3),
        (CTNFW, "a", 0),
        (CTNFW, "r_core", -0.1),
        (GAUSSIAN, "sigma", 0),
        *((name, key, value) for name in MODELS for key in MODELS[name] for value in (np.nan, np.inf)),
    ],
)
def test_impossible_parameter(name, key, value):
    with pytest.raises(
        ImpossibleModel if np.isfinite(value) else ValueError,
        match=f"{name}: {key} must be .* got {key}={value}",
    ):
        fields(name, {}, 1, 1, **{key: value})


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("key", ["centre_x", "gradient"])
def test_unknown_parameter(name, key):
    with pytest.raises(TypeError, match=f"{name}: unknown parameter '{key}'"):
        fields(name, {}, 1, 1, **{key: 0.3})


def test_missing_parameter():
    with pytest.raises(TypeError, match="missing parameter 'alpha_Rs'"):
        lens_profile(NFW).derivatives(1, 1, Rs=5)


@pytest.mark.parametrize(
    ("name", "changes"),
    [(MULTI, {"amp": [1.0]}), (MULTI, {"e1": [0.1, 0.2, 0.3]}), (GAUSSIAN, {"sigma": [1.0, 2.0]})],
)
def test_mismatched_gaussians(name, changes):
    with pytest.raises(ValueError, match=name):
        fields(name, {}, 1, 1, **changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_sigma": 10**9}, "n_sigma must be an integer from 2 to 10000"),
        ({"n_sigma": 1}, "n_sigma must be an integer from 2 to 10000"),
        ({"tolerance": 1e-30}, "tolerance must be a number from 1e-08 to 0.1"),
        ({"tolerance": np.nan}, "tolerance must be a number from 1e-08 to 0.1"),
        ({"sigma_start_mult": 20}, "must be below sigma_end_mult"),
        ({"precision": 500}, "precision must be an integer from 1 to 40"),
    ],
)
def test_absurd_settings_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=f"{SERSIC}: .*{message}"):
        lens_profile(SERSIC, options)
