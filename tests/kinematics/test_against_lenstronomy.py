"""Where our dispersions and lenstronomy's differ, direct quadrature agrees with ours. -s prints the table."""

import math
from importlib.metadata import version

import numpy as np
import pytest
from lenstronomy.Analysis import kinematics_api
from lenstronomy.Cosmo.lens_cosmo import LensCosmo

from lenstronomy_gauss import KinematicsAPI

from . import direct
from .models import FWHM, SEEING, SLIT, ellipse

MODEL = {"lens_model_list": ["EPL"], "lens_light_model_list": ["HERNQUIST"]}
MASS = [{"theta_E": 1.2, "gamma": 2.1, **ellipse()}]
LIGHT = [{"amp": 1.0, "Rs": 0.6, "center_x": 0.0, "center_y": 0.0}]


def quadrature(beta):
    """The density of the power law projects to 0.45 (1.2 / R)**1.1."""
    rho = 0.45 * 1.2**1.1 * math.gamma(1.05) / (math.sqrt(math.pi) * math.gamma(0.55))
    image = direct.spherical(lambda r: rho * r**-2.1, lambda r: 1 / (r * (r + 0.6) ** 3), beta)
    (dispersion,) = direct.observe(image, [direct.rectangle(1.0, 1.0, FWHM)])
    background = LensCosmo(0.5, 2.0)
    return dispersion * np.sqrt(background.ds / background.dds * direct.COSMO["d_ds"] / direct.COSMO["d_s"])


@pytest.mark.parametrize(
    ("model", "parameters", "beta"),
    [
        ("const", {"beta": 0.0}, lambda r: 0.0),
        ("const", {"beta": 0.5}, lambda r: 0.5),
        ("const", {"beta": 1.0}, lambda r: 1.0),
        ("OM", {"r_ani": 1.5}, lambda r: r**2 / (r**2 + 1.5**2)),
    ],
)
@pytest.mark.slow
def test_quadrature_sides_with_us(model, parameters, beta):
    ours, theirs = (
        cls(0.5, 2.0, MODEL, SLIT, SEEING, model).velocity_dispersion(MASS, LIGHT, parameters, 1.09, 1.2)[0]
        for cls in (KinematicsAPI, kinematics_api.KinematicsAPI)
    )
    truth = quadrature(beta)
    print(f"\n{parameters}: direct {truth:.3f}, ours {ours:.3f}, jampy {version('jampy')} {theirs:.3f}")
    assert ours == pytest.approx(truth, rel=1e-4)
    assert abs(ours - truth) < abs(theirs - truth)
