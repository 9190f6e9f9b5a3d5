"""One evaluation of the free source's likelihood on an HST-like cutout, beside PyAutoLens's pixelised one."""

import logging
import warnings

import numpy as np
from lenstronomy.Util.class_creator import create_image_model
from lenstronomy.Util.simulation_util import data_configure_simple

from lenstronomy_gauss import FittingSequence, parameter_lists
from tests.fitting.galaxies import PSF, SMALL, galaxies

from .contenders import _optional
from .timing import duration, seconds, table

SIDE, PIXEL, RADIUS, NODES = 140, 0.05, 2.6, 26
LENS = {"theta_E": 1.2, "gamma": 2.0, "e1": 0.1, "e2": 0.0, "center_x": 0.0, "center_y": 0.0}
LIGHT = {"amp": 3000.0, "R_sersic": 1.5, "n_sersic": 4.0, "center_x": 0.0, "center_y": 0.0}


def cutout(with_light):
    grid = data_configure_simple(SIDE, PIXEL) | {"noise_map": np.ones((SIDE, SIDE))}
    model = {
        "lens_model_list": ["EPL"],
        "source_light_model_list": ["INTERPOL"],
        "lens_light_model_list": ["SERSIC"],
    }
    model = create_image_model(grid, PSF, {}, model)
    source = {
        "image": galaxies()[0],
        "amp": 1,
        "center_x": 0.15,
        "center_y": 0.05,
        "phi_G": 0,
        "scale": 0.018,
    }
    arcs = model.source_surface_brightness([source], [LENS])
    clean = 300 * arcs / np.linalg.norm(arcs) + with_light * model.lens_surface_brightness([LIGHT])
    return grid | {"image_data": np.random.default_rng(0).normal(clean)}


def ours(with_light):
    mask = PIXEL * np.hypot(*np.indices((SIDE, SIDE)) - (SIDE - 1) / 2) < RADIUS
    model = {"lens_model_list": ["EPL_GAUSS_DEC"]}
    params = {
        "lens_model": parameter_lists(
            LENS | {"theta_E": (1.2, 1, 2), "gamma": (2, 1.5, 2.5), "e1": (0.1, 0, 0.4), "e2": SMALL}
        )
    }
    if with_light:
        model |= {
            "lens_light_model_list": ["MGE_SET", "UNIFORM"],
            "lens_light_profile_kwargs_list": [{"n_comp": 12}, {}],
        }
        params["lens_light_model"] = parameter_lists(
            {"sigma_min": 0.03, "sigma_width": 3.5, "center_x": 0, "center_y": 0}, {}
        )
    data = {"multi_band_list": [[cutout(with_light), PSF, {}]], "multi_band_type": "single-band"}
    fit = FittingSequence(data, model, {}, {"image_likelihood_mask_list": [mask]}, params, verbose=False)
    fit.free_source(NODES, progress=False)
    likelihood, best = fit.likelihood_class, fit.param_class.kwargs2args(**fit.best_fit())
    return lambda jitter: likelihood.logL(best * jitter)


def theirs(al, sparse, positive):
    """The same pixels, PSF and number of nodes, one ray a pixel, and no lens light."""
    image = al.Array2D.no_mask(cutout(False)["image_data"][::-1].copy(), pixel_scales=PIXEL)
    noise = al.Array2D.no_mask(np.random.default_rng(0).uniform(1, 1.0001, (SIDE, SIDE)), pixel_scales=PIXEL)
    psf = al.Convolver(al.Array2D.no_mask(PSF["kernel_point_source"], pixel_scales=PIXEL))
    data = al.Imaging(image, noise, psf).apply_mask(
        al.Mask2D.circular((SIDE, SIDE), RADIUS, pixel_scales=PIXEL)
    )
    data = data.apply_over_sampling(over_sample_size_lp=1, over_sample_size_pixelization=1)
    data = data.apply_sparse_operator_cpu() if sparse else data
    pixelization = al.Pixelization(
        al.mesh.RectangularBilinearAdaptDensity((NODES, NODES)), al.reg.Constant(0.3)
    )
    settings = al.Settings(use_positive_only_solver=positive)

    def call(jitter):
        mass = al.mp.PowerLaw(ell_comps=(0, 0.1 * jitter), einstein_radius=1.2 * jitter, slope=2 * jitter)
        tracer = al.Tracer([al.Galaxy(0.5, mass=mass), al.Galaxy(1.0, pixelization=pixelization)])
        return al.FitImaging(data, tracer, settings=settings).log_evidence

    return call


def main():
    warnings.simplefilter("ignore")
    contenders = {
        "ours, the arcs alone": ours(False),
        "ours, with the galaxy's light and its perturbations": ours(True),
    }
    if (al := _optional("autolens")) is not None:
        logging.disable(logging.WARNING)
        contenders[f"PyAutoLens {al.__version__}, by default"] = theirs(al, False, True)
        contenders["with `apply_sparse_operator_cpu`"] = theirs(al, True, True)
        contenders["with that, and no positivity"] = theirs(al, True, False)
    times = seconds(*contenders.values(), rounds=9, budget=0.2)
    rows = [
        [name, duration(time), f"{time / times[0]:.1f}"] for name, time in zip(contenders, times, strict=True)
    ]
    table("A free source's likelihood", ["likelihood", "time", "ratio"], rows)
