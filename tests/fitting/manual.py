"""The mock of docs/fitting.md, with the ways in which a user departs from it."""

import copy

import numpy as np
from lenstronomy.Util.class_creator import create_image_model
from lenstronomy.Util.simulation_util import data_configure_simple

from lenstronomy_gauss import FittingSequence, parameter_lists, summarize

from .lens import CENTER, GALAXY, HALO, LENS, MODEL, SHEAR, SOURCE

PSF = {"psf_type": "PIXEL", "kernel_point_source": np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256}
NOISE, SMALL = 0.05, (0.0, -0.5, 0.5)
RADII = 0.1 * np.hypot(*(np.mgrid[:40, :40] - 19.5))
TRUE = summarize(MODEL, LENS)


def mock(seed=0, amp=150.0, masked=0.0, n_comp=9, halo=(), stars=(), source=(), light=(), **constraints):
    """The arguments of FittingSequence. ``halo`` to ``light`` change the entries of ``parameter_lists``."""
    image = data_configure_simple(40, 0.1) | {"noise_map": np.full((40, 40), NOISE)}
    true_source = SOURCE | {"amp": dict(source).get("amp", SOURCE["amp"])}
    clean = create_image_model(image, PSF, {}, MODEL).image(LENS, [true_source], [{"amp": amp, **GALAXY}])
    image["image_data"] = np.random.default_rng(seed).normal(clean, NOISE)
    widths = {"sigma_min": 0.06, "sigma_width": 3.0}
    return {
        "kwargs_data_joint": {"multi_band_list": [[image, dict(PSF), {}]], "multi_band_type": "single-band"},
        "kwargs_model": {
            "lens_model_list": ["NFW_ELLIPSE_GAUSS_DEC", "STARS_GAUSS_DEC", "SHEAR"],
            "source_light_model_list": ["SERSIC"],
            "lens_light_model_list": ["MGE_SET_ELLIPSE"],
            "lens_light_profile_kwargs_list": [{"n_comp": n_comp}],
        },
        "kwargs_constraints": constraints,
        "kwargs_likelihood": {"image_likelihood_mask_list": [masked < RADII]},
        "kwargs_params": {
            "lens_model": parameter_lists(
                {**HALO, "alpha_Rs": (1.0, 0, 5), **dict(halo)},
                {"alpha_1": (0.6, 0, 5), "gradient": 0.0, **dict(stars)},
                SHEAR | {"gamma1": SMALL, "gamma2": SMALL},
            ),
            "source_model": parameter_lists(
                {
                    "R_sersic": (0.2, 0.02, 1),
                    "n_sersic": 1.0,
                    "center_x": SMALL,
                    "center_y": SMALL,
                    **dict(source),
                }
            ),
            "lens_light_model": parameter_lists(
                {**widths, "e1": (0.1, -0.5, 0.5), "e2": SMALL, **CENTER, **dict(light)}
            ),
        },
        "verbose": False,
    }


def followed(arguments, **options):
    fit = FittingSequence(**arguments)
    fit.fit_sequence([["follow_light", {"progress": False, **options}]])
    return fit


def image_chi2(arguments, kwargs):
    """By lenstronomy alone, with the light's given amplitudes and the source's best one."""
    (image, psf, _), kwargs = arguments["kwargs_data_joint"]["multi_band_list"][0], copy.deepcopy(kwargs)
    model = create_image_model(image, psf, {}, arguments["kwargs_model"])
    (mask,), light = arguments["kwargs_likelihood"]["image_likelihood_mask_list"], kwargs["kwargs_lens_light"]
    left = (image["image_data"] - model.lens_surface_brightness(light))[mask] / NOISE
    arcs = model.source_surface_brightness(kwargs["kwargs_source"], kwargs["kwargs_lens"])[mask]
    return left @ left - (left @ arcs) ** 2 / (arcs @ arcs)


def halo_pull(fit, count=100):
    """The best fit's halo fraction less the true one, in errors; and that error."""
    error = summarize(fit.kwargs_model, fit.draws(count)).halo_fraction().std()
    return (summarize(fit.kwargs_model, fit.best_fit()).halo_fraction() - TRUE.halo_fraction()) / error, error
