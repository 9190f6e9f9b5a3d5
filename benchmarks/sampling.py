"""Effective samples a second of a whole fit, beside lenstronomy's own models, Galkin and emcee step.

lenstronomy's joint chain would take days. So its rate is put together from two measurements: the time of its
likelihood, and the calls that its emcee step needs for one effective sample of the same posterior, which
it gets from our likelihood. That spares it the Monte Carlo noise of its Galkin.
"""

import contextlib
import io
import itertools
import time

import numpy as np
from lenstronomy.Analysis.kinematics_api import KinematicsAPI
from lenstronomy.Util.class_creator import create_image_model
from lenstronomy.Util.simulation_util import data_configure_simple
from lenstronomy.Workflow.fitting_sequence import FittingSequence as Stock

import lenstronomy_gauss
from lenstronomy_gauss import parameter_lists
from lenstronomy_gauss.inference.chain import Chain
from tests.fitting.lens import CENTER, PSF, SHEAR, SOURCE

from .timing import duration, seconds, table

PIXELS, STOCK_STEPS = 64, 2000
GAUSSIAN = ["SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC", "SHEAR"], "SERSIC_ELLIPSE"
ANALYTIC = ["CHAMELEON", "NFW_ELLIPSE_CSE", "SHEAR"], "CHAMELEON"
SHAPE = {"R_sersic": 1.1, "n_sersic": 3.0, "e1": 0.12, "e2": 0.05, **CENTER}
LENS = [{"k_eff": 0.3, **SHAPE}, {"Rs": 8.0, "alpha_Rs": 1.5, "e1": 0.05, "e2": 0.08, **CENTER}, SHEAR]
LIGHT = [{"amp": 20.0, **SHAPE}]
OBSERVED = {"aperture_type": "slit", "length": 1.0, "width": 1.0}, {"psf_type": "GAUSSIAN", "fwhm": 0.7}


def model(names, light):
    return {"lens_model_list": names, "lens_light_model_list": [light], "source_light_model_list": ["SERSIC"]}


def settings(profiles, addition=None):
    """The arguments of either FittingSequence: 14 parameters, and with kinematics the anisotropy too."""
    data = data_configure_simple(PIXELS, 0.08) | {"noise_map": np.full((PIXELS, PIXELS), 0.03)}
    clean = create_image_model(data, PSF, {}, model(*GAUSSIAN)).image(LENS, [SOURCE], LIGHT)
    data["image_data"] = np.random.default_rng(0).normal(clean, data["noise_map"])

    def free(truth, *names):
        return truth | {name: (truth[name], truth[name] - 0.9, truth[name] + 0.9) for name in names}

    light, amplitude = free(SHAPE, "R_sersic", "n_sersic", "e1", "e2"), {"k_eff": (0.3, 0, 2)}
    if profiles is ANALYTIC:
        light = {"w_c": (0.03, 0, 0.3), "w_t": (1.2, 0.4, 5), "e1": light["e1"], "e2": light["e2"], **CENTER}
        amplitude = {"alpha_1": (1.0, 0, 3)}
    source = (
        SOURCE | free(SOURCE, "center_x", "center_y") | {"R_sersic": (0.15, 0.02, 1), "n_sersic": (1, 0.5, 4)}
    )
    params = {
        "lens_model": parameter_lists(
            amplitude | light, free(LENS[1], "alpha_Rs", "e1", "e2"), free(SHEAR, "gamma1", "gamma2")
        ),
        "lens_light_model": parameter_lists(light),
        "source_model": parameter_lists(source),
        "special": parameter_lists(
            {"b_ani": (0.1, -0.9, 0.9), "incli": 1.0, "D_dt": 1.0, "D_d": 1.0}, special=True
        ),
    }
    constraints = {"joint_lens_with_light": [[0, 0, list(light)]], "kinematic_sampling": addition is not None}
    bands = {"multi_band_list": [[data, PSF, {}]], "multi_band_type": "single-band"}
    return bands, model(*profiles), constraints, {"custom_logL_addition": addition}, params, False, False


def our_kinematics(sigma_v):
    orbits = {"anisotropy_model": "const", "kwargs_anisotropy": {"beta": "b_ani"}}
    return lenstronomy_gauss.KinematicLikelihood(
        0.5, 2.0, model(*GAUSSIAN), *OBSERVED, sigma_v, [5.0], **orbits
    )


def their_kinematics(sigma_v):
    """Its Galkin cannot take its Gaussian models as they are, so it refits them, as its API does."""
    options = {"kinematics_backend": "galkin", "MGE_mass": True, "MGE_light": True}
    api = KinematicsAPI(0.5, 2.0, model(*GAUSSIAN), *OBSERVED, "const", None, [True, True, False], **options)

    def log_likelihood(kwargs_lens, kwargs_lens_light, kwargs_special, **_):
        radii = {"r_eff": kwargs_lens_light[0]["R_sersic"], "theta_E": 1.5}  # which spares it two grids
        beta = {"beta": kwargs_special["b_ani"]}
        return (
            -0.5
            * float(
                (api.velocity_dispersion(kwargs_lens, kwargs_lens_light, beta, **radii)[0] - sigma_v[0]) / 5
            )
            ** 2
        )

    return log_likelihood


def our_rate(arguments):
    """Of the slowest parameter, over the whole wait: least squares, burn-in and all."""
    sequence, start = lenstronomy_gauss.FittingSequence(*arguments), time.perf_counter()
    samples = sequence.fit_sequence([["sample", {"progress": False, "max_steps": 5000}]])[0][1]
    print(sequence.chain, flush=True)
    return sequence.chain.effective_sizes.min() / (time.perf_counter() - start), samples


def their_calls(arguments):
    """For one effective sample, by lenstronomy's emcee step from a perfect start; and its samples."""
    sequence = lenstronomy_gauss.FittingSequence(*arguments)
    walkers = 2 * sequence.param_class.num_param()[0] + 2
    steps = {"n_burn": 0, "n_run": STOCK_STEPS, "n_walkers": walkers, "progress": False}
    with contextlib.redirect_stdout(io.StringIO()):
        _, samples, names, _ = sequence.fit_sequence([["least_squares", {}], ["emcee", steps]])[1]
    return Chain(samples.reshape(STOCK_STEPS, walkers, -1), names).autocorrelation_times.max(), samples


def timer(likelihood, samples):
    vectors = itertools.cycle(np.random.default_rng(0).choice(samples, 2000))
    return lambda _: likelihood.logL(next(vectors))


def main():
    np.random.seed(0)
    sigma_v = our_kinematics([1.0]).predict(LENS, LIGHT, {"b_ani": 0.1})
    joint, rows = settings(GAUSSIAN, our_kinematics(sigma_v)), []
    with lenstronomy_gauss.disabled():
        theirs = Stock(*settings(GAUSSIAN, their_kinematics(sigma_v))).likelihood_class
    cases = [
        ("image and dispersion", joint, "its Gaussian models and Galkin", joint, theirs),
        (
            "image",
            settings(GAUSSIAN),
            "`CHAMELEON` + `NFW_ELLIPSE_CSE`",
            settings(ANALYTIC),
            Stock(*settings(ANALYTIC)).likelihood_class,
        ),
    ]
    for work, ours, name, stand_in, peer in cases:
        (rate, samples), (calls, their_samples) = our_rate(ours), their_calls(stand_in)
        likelihood = lenstronomy_gauss.FittingSequence(*ours).likelihood_class
        mine, other = seconds(timer(likelihood, samples), timer(peer, their_samples), budget=0.2)
        their_rate = 1 / (calls * other)
        rates = f"{rate:.3g}", f"{their_rate:.3g}", f"{rate / their_rate:.0f}"
        rows.append([work, name, f"{duration(mine)}; {duration(other)}", f"{calls:.0f}", *rates])
    header = ["data", "lenstronomy with", "a likelihood: ours; theirs", "their calls a sample"]
    table("Effective samples per second", [*header, "ours", "theirs", "ratio"], rows)
