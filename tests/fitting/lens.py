"""A small lens, simulated by lenstronomy's analytic profiles, and the settings that fit it."""

import copy

import numpy as np
from lenstronomy.Util.class_creator import create_image_model
from lenstronomy.Util.simulation_util import data_configure_simple

from lenstronomy_gauss import FittingSequence, parameter_lists

CENTER = {"center_x": 0.0, "center_y": 0.0}
GALAXY = {"w_c": 0.08, "w_t": 1.2, "e1": 0.15, "e2": 0.05, **CENTER}
HALO = {"Rs": 6.0, "alpha_Rs": 0.8, "e1": 0.05, "e2": 0.0, **CENTER}
SHEAR = {"gamma1": 0.03, "gamma2": -0.02, "ra_0": 0.0, "dec_0": 0.0}
SOURCE = {"amp": 300.0, "R_sersic": 0.15, "n_sersic": 1.0, "center_x": 0.06, "center_y": 0.1}
LENS = [{"alpha_1": 0.7, **GALAXY}, HALO, SHEAR]
MODEL = {
    "lens_model_list": ["CHAMELEON", "NFW_ELLIPSE_CSE", "SHEAR"],
    "source_light_model_list": ["SERSIC"],
    "lens_light_model_list": ["CHAMELEON"],
}
_LINE = np.exp(-0.5 * (np.arange(-3, 4) / 0.9) ** 2)
PSF = {"psf_type": "PIXEL", "kernel_point_source": np.outer(_LINE, _LINE) / _LINE.sum() ** 2}
NOISE = 0.03


def band(seed=0, noise=1.0, pixels=40):
    """An entry of multi_band_list, with ``noise`` times the noise that it states."""
    data = data_configure_simple(pixels, 4 / pixels) | {"noise_map": np.full((pixels, pixels), NOISE)}
    clean = create_image_model(data, PSF, {}, MODEL).image(LENS, [SOURCE], [{"amp": 150.0, **GALAXY}])
    data["image_data"] = clean + noise * np.random.default_rng(seed).normal(0, NOISE, clean.shape)
    return [data, dict(PSF), {}]


def settings(stars="CHAMELEON", seed=0, noise=1.0, halo=None):
    """The arguments of FittingSequence. The stars are the true ones, or follow eight Gaussians."""
    model = copy.deepcopy(MODEL) | {"lens_model_list": [stars, "NFW_ELLIPSE_GAUSS_DEC", "SHEAR"]}
    mass, light = GALAXY, GALAXY
    if stars == "STARS_GAUSS_DEC":
        model |= {
            "lens_light_model_list": ["MGE_SET_ELLIPSE"],
            "lens_light_profile_kwargs_list": [{"n_comp": 8}],
        }
        ellipse = {"e1": (0.1, -0.5, 0.5), "e2": (0.0, -0.5, 0.5)}
        mass, light = {"gradient": 0.0}, {"sigma_min": 0.07, "sigma_width": 3.0, **ellipse, **CENTER}
    source = SOURCE | {"R_sersic": (0.2, 0.02, 1), "center_x": (0.03, -1, 1), "center_y": (0.07, -1, 1)}
    return {
        "kwargs_data_joint": {"multi_band_list": [band(seed, noise)], "multi_band_type": "single-band"},
        "kwargs_model": model,
        "kwargs_constraints": {},
        "kwargs_likelihood": {},
        "kwargs_params": {
            "lens_model": parameter_lists(
                {"alpha_1": (0.6, 0, 3), **mass},
                HALO | {"alpha_Rs": (1.0, 0, 3)} | (halo or {}),
                SHEAR | {"gamma1": (0.0, -0.3, 0.3), "gamma2": (0.0, -0.3, 0.3)},
            ),
            "source_model": parameter_lists(source),
            "lens_light_model": parameter_lists(light),
        },
        "verbose": False,
    }


TRUTH = np.array([0.7, 0.8, 0.03, -0.02, 0.15, 0.06, 0.1])


def vector(sequence):
    return sequence.param_class.kwargs2args(**sequence.best_fit(bijective=True))


def errors(sequence):
    return np.sqrt(np.diag(sequence.covariance))


def without_image(log_likelihood, start=(1.0, 0.0, 0.0), limits=((0, 50), (-50, 50), (-50, 50)), **options):
    """A sequence whose likelihood is a function of three numbers."""
    keys = ("theta_E", "center_x", "center_y")
    parameters = {key: (value, *ends) for key, value, ends in zip(keys, start, limits, strict=True)}

    def addition(kwargs_lens, **_):
        return log_likelihood(np.array([kwargs_lens[0][key] for key in keys]))

    arguments = {"custom_logL_addition": addition, **options}, {"lens_model": parameter_lists(parameters)}
    return FittingSequence({}, {"lens_model_list": ["SIS"]}, {}, *arguments, verbose=False)
