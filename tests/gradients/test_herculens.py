"""Our models inside Herculens."""

import numpy as np
import pytest

pytest.importorskip("herculens")

import herculens
import jax
import jax.flatten_util
import numpyro
from numpyro.distributions import Normal, Uniform
from scipy.optimize import minimize

import lenstronomy_gauss
from lenstronomy_gauss.jax import herculens_profile

from . import mock
from .checks import GEOMETRY, X, Y


def test_a_fit_recovers_the_truth():
    data = mock.data()
    keys = ("ra_at_xy_0", "dec_at_xy_0", "transform_pix2angle")
    grid = herculens.PixelGrid(mock.PIXELS, mock.PIXELS, **{key: data[key] for key in keys})
    mass = herculens.MassModel(
        [*map(herculens_profile, mock.MODEL["lens_model_list"][:2]), herculens.Shear()]
    )
    image = herculens.LensImage(
        grid,
        herculens.PSF("NONE"),
        lens_mass_model_class=mass,
        source_model_class=herculens.LightModel([herculens.Sersic()]),
    )

    class Model(herculens.NumpyroModel):
        def model(self):
            kwargs_lens = [
                truth
                | {key: numpyro.sample(f"{key}_{i}", Uniform(at - 1, at + 1)) for key, at in free.items()}
                for i, (truth, free) in enumerate(zip(mock.LENS, mock.START, strict=True))
            ]
            source = [{**mock.SOURCE, "e1": 0.0, "e2": 0.0}]
            model = image.model(kwargs_lens=kwargs_lens, kwargs_source=source)
            # So deep that the priors, which Herculens's loss includes, do not move the best fit.
            numpyro.sample("image", Normal(model, mock.NOISE / 100).to_event(2), obs=data["image_data"])

        def params2kwargs(self, params):
            return [{key: params[f"{key}_{i}"] for key in free} for i, free in enumerate(mock.START)]

    model = Model()
    start = {f"{key}_{i}": at for i, free in enumerate(mock.START) for key, at in free.items()}
    vector, unravel = jax.flatten_util.ravel_pytree(model.unconstrain(start))
    loss = herculens.Loss(model)
    best = minimize(jax.jit(jax.value_and_grad(lambda each: loss(unravel(each)))), vector, jac=True).x
    mock.assert_recovered(model.params2kwargs(model.constrain(unravel(best))))


def test_a_power_law_equals_herculenss_own():
    """The same ellipse, the same radius, and the Hessian in the same order."""

    @lenstronomy_gauss.convergence_profile("POWER", scale="theta_E")
    def power(R, theta_E, gamma):
        return (3 - gamma) / 2 * (theta_E / R) ** (gamma - 1)

    profile = herculens_profile("POWER")
    assert profile.fixed_default.keys() == herculens.EPL.fixed_default.keys()
    kwargs = [
        {"theta_E": 1.2, "gamma": 2.1, **GEOMETRY},
        {"theta_E": 0.4, "gamma": 1.9, **GEOMETRY, "e1": -0.1},
    ]
    ours, theirs = herculens.MassModel([profile] * 2), herculens.MassModel([herculens.EPL()] * 2)
    for method in ("alpha", "hessian", "potential"):
        found, truth = (np.array(getattr(each, method)(X, Y, kwargs)) for each in (ours, theirs))
        np.testing.assert_allclose(found, truth, atol=1e-5 * abs(truth).max(), err_msg=method)


def test_mass_follows_a_circularised_light():
    shape = {"R_sersic": 1.1, "n_sersic": 3.0, **GEOMETRY}
    mass = herculens.MassModel([herculens_profile("SERSIC_ELLIPSE_GAUSS_DEC")])
    light = herculens.Sersic(radius_major_axis=False).function(X, Y, amp=0.3, **shape)
    np.testing.assert_allclose(mass.kappa(X, Y, [{"k_eff": 0.3, **shape}]), light, rtol=1e-5)


def test_an_impossible_lens_is_an_error():
    mass = herculens.MassModel([herculens_profile("NFW_ELLIPSE_GAUSS_DEC")])
    with pytest.raises(jax.errors.JaxRuntimeError, match="Rs must be positive"):
        jax.block_until_ready(mass.ray_shooting(X, Y, [{"Rs": -1.0, "alpha_Rs": 1.0}]))


def test_the_way_to_differentiate_a_multi_plane_magnification_is_named_and_works():
    from herculens.MassModel.mass_model_multiplane import MPMassModel

    model = MPMassModel([herculens.MassModel([herculens_profile("NFW_ELLIPSE_GAUSS_DEC")]) for _ in range(2)])

    def inverse_magnification(alpha_Rs, kind):
        halo = [{"Rs": 4.0, "alpha_Rs": alpha_Rs, **GEOMETRY}]
        return model.inverse_magnification(1.0, 0.5, np.array([1.3]), [halo, halo], kind)[-1]

    with pytest.raises(NotImplementedError, match='kind="direct"'):
        jax.grad(inverse_magnification)(0.5, "auto")
    above, below = (inverse_magnification(0.5 + step, "auto") for step in (1e-4, -1e-4))
    slope = float(jax.grad(inverse_magnification)(0.5, "direct"))
    assert slope == pytest.approx(float(above - below) / 2e-4, rel=1e-4)
