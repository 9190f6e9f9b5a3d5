"""A profile under JAX's transformations and settings, and what it refuses."""

import copy
import pickle

import numpy as np
import pytest

pytest.importorskip("jax", minversion="0.10")

import jax
import jax.numpy as jnp

import lenstronomy_gauss
from lenstronomy_gauss.jax import bridge, lens_profile
from lenstronomy_gauss.mixture import ImpossibleModel
from lenstronomy_gauss.plugin.lensing import models

from .checks import GEOMETRY, METHODS, X, Y, assert_close, differences, jacobian, single_precision
from .test_lens import LIGHT, SERSIC

KWARGS = {"k_eff": 0.6, "R_sersic": 1.2, "n_sersic": 3.0, **GEOMETRY}
PROFILE, NUMPY = lens_profile(SERSIC), models.lens_profile(SERSIC)


def total(kwargs, profile=PROFILE):
    alpha_x, alpha_y = profile.derivatives(X, Y, **kwargs)
    return (alpha_x * Y + alpha_y**2).sum()


def true_gradient(kwargs):
    alpha_y, slopes = NUMPY.derivatives(X, Y, **kwargs)[1], differences(NUMPY.derivatives, kwargs)
    return {key: (slopes[key][0] * Y + 2 * alpha_y * slopes[key][1]).sum() for key in kwargs}


@pytest.mark.parametrize(
    "gradient",
    [
        jax.grad(total),
        jax.jacfwd(total),
        jax.jit(jax.grad(total)),
        jax.grad(jax.jit(total)),
        jax.grad(jax.checkpoint(total)),
        jax.grad(lambda kwargs: jax.lax.cond(kwargs["k_eff"] > 0, total, lambda _: 0.0, kwargs)),
        jax.grad(lambda kwargs: jax.lax.scan(lambda t, _: (t + total(kwargs) / 2, None), 0.0, length=2)[0]),
    ],
)
def test_gradient(gradient):
    assert_close(gradient(KWARGS), true_gradient(KWARGS))


def test_vmap_over_parameters():
    indices = np.array([0.6, 2.0, 5.0])
    found = jax.jit(jax.vmap(lambda n: jax.grad(total)({**KWARGS, "n_sersic": n})))(indices)
    for i, n in enumerate(indices):
        assert_close({key: each[i] for key, each in found.items()}, true_gradient({**KWARGS, "n_sersic": n}))
    summed = jax.grad(lambda ns: jax.vmap(lambda n: total({**KWARGS, "n_sersic": n}))(ns).sum())(indices)
    np.testing.assert_allclose(summed, found["n_sersic"])


def test_gradients_in_position_are_the_next_field():
    alpha = jax.vmap(jax.grad(lambda x, y: PROFILE.function(x, y, **KWARGS), (0, 1)))(X, Y)
    np.testing.assert_allclose(alpha, NUMPY.derivatives(X, Y, **KWARGS), atol=1e-6)
    matrix = jax.vmap(jax.jacrev(lambda x, y: PROFILE.derivatives(x, y, **KWARGS), (0, 1)))(X, Y)
    np.testing.assert_allclose(np.reshape(matrix, (4, -1)), NUMPY.hessian(X, Y, **KWARGS), atol=1e-5)


@pytest.mark.parametrize("shapes", [((), ()), ((0,), (0,)), ((2, 1), (3,)), ((), (2, 3))])
def test_coordinates_broadcast(shapes):
    x, y = (np.random.default_rng(i).uniform(0.3, 2, shape) for i, shape in enumerate(shapes))
    np.testing.assert_array_equal(PROFILE.hessian(x, y, **KWARGS), NUMPY.hessian(x, y, **KWARGS), strict=True)
    by_x, by_n = jax.grad(lambda x, n: PROFILE.function(x, y, **{**KWARGS, "n_sersic": n}).sum(), (0, 1))(
        x, 3.0
    )
    assert by_x.shape == shapes[0] and np.isfinite(by_n)
    assert by_x.sum() == pytest.approx(np.sum(NUMPY.derivatives(x, y, **KWARGS)[0]), rel=1e-5)


def test_integers_lists_and_positional_parameters():
    assert PROFILE.function(1, 2, 1, 2, 4) == NUMPY.function(1.0, 2.0, k_eff=1.0, R_sersic=2.0, n_sersic=4.0)
    many = lens_profile("MULTI_GAUSSIAN_ELLIPSE_KAPPA")
    slope = jax.grad(lambda amp: many.derivatives(30, 0, amp=[amp, 2], sigma=[1, 2])[0])(1.0)
    assert slope == pytest.approx(1 / (30 * np.pi))


@pytest.mark.parametrize("method", METHODS)
def test_single_precision(method):
    kwargs = {key: float(np.float32(value)) for key, value in KWARGS.items()}
    x, y = np.float32(X).astype(float), np.float32(Y).astype(float)
    double = jacobian(PROFILE, method, kwargs, x, y)
    with single_precision():
        value = jnp.array(getattr(PROFILE, method)(x, y, **kwargs))
        single = jacobian(PROFILE, method, kwargs, x, y)
    assert value.dtype == single["e1"].dtype == np.float32
    np.testing.assert_array_equal(value, np.float32(getattr(NUMPY, method)(x, y, **kwargs)))
    assert_close(single, double, 2e-7)


def test_through_pure_callback(monkeypatch):
    """The route of a JAX whose default device is not the CPU."""
    monkeypatch.setattr(bridge, "buffer_callback", None)
    gradient = jax.grad(lambda kwargs, profile=lens_profile(SERSIC): total(kwargs, profile))  # noqa: B008
    assert "pure_callback" in str(jax.make_jaxpr(gradient)(KWARGS))
    assert_close(gradient(KWARGS), true_gradient(KWARGS))


@pytest.mark.parametrize("outer", [jax.grad, jax.jacfwd])
@pytest.mark.parametrize("inner", [jax.grad, jax.jacfwd])
def test_second_derivatives_are_refused(outer, inner):
    def mixed(e1):
        return inner(lambda x: PROFILE.function(x, 0.3, **{**KWARGS, "e1": e1}))(1.0)

    for f in (inner(lambda k_eff: total({**KWARGS, "k_eff": k_eff})), mixed, jax.jit(mixed)):
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            outer(f)(0.2)


def test_second_derivatives_in_other_parameters_pass():
    assert jax.hessian(lambda a: a**2 * total(KWARGS))(1.0) == pytest.approx(2 * float(total(KWARGS)))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"R_sersic": -1.0}, ImpossibleModel, "R_sersic must be positive"),
        ({"e1": np.nan}, ValueError, "e1 must be finite"),
        ({"R_eff": 1.0}, TypeError, "unknown parameter 'R_eff'"),
        ({"k_eff": np.ones(2)}, TypeError, "k_eff must be one real number"),
    ],
)
def test_bad_parameters(change, error, message):
    with pytest.raises(error, match=message):
        total({**KWARGS, **change})
    for transformed in (jax.jit(total), jax.grad(total)):
        with pytest.raises(Exception, match=message):
            jax.block_until_ready(transformed({**KWARGS, **change}))
    assert np.isfinite(jax.jit(total)(KWARGS))


def test_an_unknown_name():
    with pytest.raises(ValueError, match=r"'SIE' is not a model of lenstronomy_gauss.*STARS_GAUSS_DEC"):
        lens_profile("SIE")


def test_a_profile_keeps_the_model_that_it_was_made_with():
    options = copy.deepcopy(LIGHT)
    stars = lens_profile("STARS_GAUSS_DEC", options)
    options["kwargs_light"][1]["amp"][:] = 50
    truth = models.lens_profile("STARS_GAUSS_DEC", LIGHT).function(X, Y, alpha_1=1.0)
    np.testing.assert_array_equal(stars.function(X, Y, alpha_1=1.0), truth)

    profiles = []
    for factor in (1, 2):
        define = lenstronomy_gauss.convergence_profile("MINE", scale="Rs", replace=True)
        define(lambda R, Rs, *, _factor=factor: _factor * np.exp(-R / Rs))
        profiles.append(lens_profile("MINE"))
    first, second = (each.function(X, Y, Rs=1.0) for each in profiles)
    np.testing.assert_allclose(second, 2 * first)


def test_a_formula_that_reads_a_variable_is_never_stale():
    settings = {"factor": 1.0}
    lenstronomy_gauss.convergence_profile("LIVE", scale="Rs")(
        lambda R, Rs: settings["factor"] * np.exp(-R / Rs)
    )
    profile = lens_profile("LIVE")
    gradient = jax.jit(jax.grad(lambda Rs: total({"Rs": Rs}, profile)))
    before = float(gradient(1.0))
    settings["factor"] = 0.0
    assert before != 0 == gradient(1.0)


def test_pickle():
    assert total(KWARGS, pickle.loads(pickle.dumps(PROFILE))) == total(KWARGS)
