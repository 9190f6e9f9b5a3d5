"""A noiseless image of a composite lens, made by lenstronomy, and where a fit of it starts."""

import functools

import numpy as np
from lenstronomy.SimulationAPI.sim_api import SimAPI

PIXELS, PIXEL, NOISE = 40, 0.1, 0.01
MODEL = {
    "lens_model_list": ["SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC", "SHEAR"],
    "source_light_model_list": ["SERSIC"],
}
ELLIPSE = {"e1": 0.15, "e2": 0.08, "center_x": 0.02, "center_y": -0.01}
LENS = [
    {"k_eff": 0.3, "R_sersic": 1.1, "n_sersic": 3.0, **ELLIPSE},
    {"Rs": 8.0, "alpha_Rs": 1.5, "e1": -0.05, "e2": 0.1, "center_x": 0.0, "center_y": 0.0},
    {"gamma1": 0.03, "gamma2": -0.02, "ra_0": 0.0, "dec_0": 0.0},
]
SOURCE = {"amp": 40.0, "R_sersic": 0.3, "n_sersic": 1.0, "center_x": 0.1, "center_y": 0.05}
START = [
    {"k_eff": 0.27, "n_sersic": 3.5, "e1": 0.1, "e2": 0.05, "center_x": 0.0},
    {"alpha_Rs": 1.7, "e1": 0.0, "e2": 0.0},
    {"gamma1": 0.0, "gamma2": 0.0},
]
"""The free parameters."""


@functools.cache
def data():
    """lenstronomy's ``kwargs_data``."""
    band = {"pixel_scale": PIXEL, "exposure_time": 1e6, "magnitude_zero_point": 25, "psf_type": "NONE"}
    simulation = SimAPI(PIXELS, {**band, "background_noise": NOISE}, MODEL)
    image = simulation.image_model_class().image(LENS, [SOURCE])
    return {**simulation.kwargs_data, "image_data": image}


def assert_recovered(kwargs_lens):
    for fitted, truth, free in zip(kwargs_lens, LENS, START, strict=True):
        for key in free:
            np.testing.assert_allclose(fitted[key], truth[key], rtol=1e-3, atol=1e-4, err_msg=key)
