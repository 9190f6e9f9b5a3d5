"""What gradients cost in JAX, on one core: ``python -m benchmarks.gradients``. Needs the jaxtronomy extra."""

# ruff: noqa: E402
from . import timing

timing.use_cores(1)  # before JAX starts its threads

import jax
import numpy as np
from jaxtronomy.Sampling.likelihood import Likelihood
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.Sampling.parameters import Param
from lenstronomy.Util.simulation_util import data_configure_simple

from lenstronomy_gauss import KinematicLikelihood, density_profile
from lenstronomy_gauss.jax import kinematic_likelihood, lens_profile, register_jaxtronomy
from lenstronomy_gauss.kinematics.jeans.solver import SYMMETRIES
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

jax.config.update("jax_enable_x64", True)

ELLIPSE = {"e1": 0.12, "e2": 0.05, "center_x": 0.01, "center_y": -0.02}
LIGHT = {"amp": 20.0, "R_sersic": 1.1, "n_sersic": 3.5, **ELLIPSE}
SOURCE = {"amp": 30.0, "R_sersic": 0.2, "n_sersic": 1.2, **ELLIPSE}
HERNQUIST, NFW = {"sigma0": 1.0, "Rs": 0.7, **ELLIPSE}, {"Rs": 8.0, "alpha_Rs": 1.2, **ELLIPSE}
SERSIC = {"k_eff": 0.3, "R_sersic": 1.1, "n_sersic": 3.5, **ELLIPSE}
SHEAR = {"gamma1": 0.03, "gamma2": 0.01, "ra_0": 0.0, "dec_0": 0.0}
LENGTHS = {"Rs": 8.0, "r_s": 8.0, "R_sersic": 1.1, "Rb": 0.1, "r_core": 1.0, "r_trunc": 30.0}


def contenders(function, tree):
    """Its value, and its value and gradient, with every number of the tree changed on each call."""
    leaves, structure = jax.tree.flatten(tree)
    vector = np.array(leaves)

    def flat(vector):
        return function(structure.unflatten(list(vector)))

    compiled = jax.jit(flat), jax.jit(jax.value_and_grad(flat))
    return [lambda jitter, each=each: jax.block_until_ready(each(vector * jitter)) for each in compiled]


def deflections():
    x, y = np.meshgrid(*[np.linspace(-2.5, 2.5, 100)] * 2)
    weights = np.random.default_rng(0).normal(size=(2, 100, 100))
    stars = {"light_model_list": ["SERSIC_ELLIPSE"], "kwargs_light": [LIGHT]}
    cases = [(name, name, None, typical(name)) for name in sorted(CATALOGUE) if "ELLIPSE" in name]
    cases += [
        ("SERSIC_ELLIPSE_GAUSS_DEC", "the Sersic, nearly round", None, {**SERSIC, "e1": 1e-3, "e2": 0.0}),
        ("EPL_GAUSS_DEC", "EPL_GAUSS_DEC", None, {"theta_E": 1.2, "gamma": 2.1, **ELLIPSE}),
        ("STARS_GAUSS_DEC", "STARS_GAUSS_DEC", stars, {"alpha_1": 0.8, "gradient": 0.2}),
        ("GAUSSIAN_ELLIPSE_KAPPA", "GAUSSIAN_ELLIPSE_KAPPA", None, {"amp": 3.0, "sigma": 0.7, **ELLIPSE}),
    ]
    density_profile("YOURS", scale="Rs")(
        lambda r, sigma0, Rs, slope: sigma0 * (r / Rs) ** -slope / (1 + r / Rs) ** 2
    )
    cases.append(("YOURS", "your own density", None, {**HERNQUIST, "slope": 1.2}))
    for name, label, options, kwargs in cases:

        def total(kwargs, profile=lens_profile(name, options)):  # noqa: B008
            alpha_x, alpha_y = profile.derivatives(x, y, **kwargs)
            return (weights[0] * alpha_x + weights[1] * alpha_y).sum()

        def in_numpy(jitter, kwargs=kwargs, lens=LensModel([name], profile_kwargs_list=[options])):  # noqa: B008
            return lens.alpha(x, y, [{key: value * jitter for key, value in kwargs.items()}])

        plain, value, both = timing.seconds(in_numpy, *contenders(total, kwargs), rounds=9)
        yield (
            label,
            len(kwargs),
            *map(timing.duration, (value, both)),
            f"{both / value:.1f}",
            f"{both / plain:.1f}",
        )


def typical(name):
    limits = CATALOGUE[name].limits
    return {
        **{key: LENGTHS.get(key, 0.6 * low + 0.4 * high) for key, (low, high) in limits.items()},
        **ELLIPSE,
    }


def image_likelihood(names, kwargs_lens):
    """jaxtronomy's likelihood of a 100 x 100 image, as its samplers call it, and where to call it."""
    data = data_configure_simple(100, 0.05, exposure_time=500.0, background_rms=0.05)
    data["image_data"] = np.random.default_rng(0).normal(1, 0.05, (100, 100))
    psf = {"psf_type": "PIXEL", "kernel_point_source": np.outer(*[np.exp(-0.4 * np.arange(-5, 6) ** 2)] * 2)}
    psf["kernel_point_source"] /= psf["kernel_point_source"].sum()
    model = {
        "lens_model_list": [*names, "SHEAR"],
        "source_light_model_list": ["SERSIC_ELLIPSE"],
        "lens_light_model_list": ["SERSIC_ELLIPSE"],
    }
    fixed = [{}, {}, {"ra_0": 0.0, "dec_0": 0.0}]
    param = Param(model, kwargs_fixed_lens=fixed, linear_solver=False, _jax=True)
    joint = {"multi_band_list": [[data, psf, {}]], "multi_band_type": "single-band"}
    return Likelihood(joint, model, param).logL, list(
        param.kwargs2args([*kwargs_lens, SHEAR], [SOURCE], [LIGHT])
    )


def images():
    register_jaxtronomy()
    models = {
        "jaxtronomy's Hernquist + NFW": (["HERNQUIST_ELLIPSE_CSE", "NFW_ELLIPSE_CSE"], [HERNQUIST, NFW]),
        "our Hernquist + NFW": (["HERNQUIST_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC"], [HERNQUIST, NFW]),
        "our Sersic + NFW": (["SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC"], [SERSIC, NFW]),
    }
    calls = []
    for names, kwargs_lens in models.values():
        logL, start = image_likelihood(names, kwargs_lens)
        calls += contenders(lambda numbers, logL=logL: logL(jax.numpy.array(numbers)), start)
        assert calls[-1](1.0)[0] > -1e15, "outside the limits, jaxtronomy does no work"
    times = timing.seconds(*calls).reshape(-1, 2)
    for label, (value, both) in zip(models, times, strict=True):
        yield label, timing.duration(value), timing.duration(both), f"{times[0, 1] / both:.1f}"


def kinematics():
    x, y = np.meshgrid(*[np.linspace(-1.4, 1.4, 15)] * 2)
    observed = {"aperture_type": "IFU_grid", "x_grid": x, "y_grid": y}, {"psf_type": "GAUSSIAN", "fwhm": 0.7}
    model = {
        "lens_model_list": ["SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC"],
        "lens_light_model_list": ["SERSIC_ELLIPSE"],
    }
    orbits = {"anisotropy_model": "const", "kwargs_anisotropy": {"beta": "b_ani"}, "inclination": "incli"}
    tree = {
        "kwargs_lens": [SERSIC, NFW],
        "kwargs_lens_light": [LIGHT],
        "kwargs_special": {"b_ani": 0.1, "incli": 1.2},
    }
    for symmetry in SYMMETRIES:
        data = np.full(x.size, 250.0), np.full(x.size, 10.0)
        numpy = KinematicLikelihood(0.5, 2.0, model, *observed, *data, axial_symmetry=symmetry, **orbits)
        ours = kinematic_likelihood(numpy)
        value, both = timing.seconds(*contenders(lambda each, ours=ours: ours(**each), tree), rounds=7)
        yield (
            symmetry,
            len(jax.tree.leaves(tree)),
            timing.duration(value),
            timing.duration(both),
            f"{both / value:.0f}",
        )


def main():
    costs = ["parameters", "value", "value and gradient", "ratio"]
    timing.table(
        "A deflection at 10,000 points, in JAX", ["model", *costs, "in numpy's values"], list(deflections())
    )
    header = ["lens", "value", "value and gradient", "times faster"]
    timing.table("jaxtronomy's likelihood of a 100 x 100 image", header, list(images()))
    timing.table(
        "The likelihood of a 15 x 15 map of dispersions, in JAX", ["symmetry", *costs], list(kinematics())
    )


if __name__ == "__main__":
    main()
