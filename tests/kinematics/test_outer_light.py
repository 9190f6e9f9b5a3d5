"""Light without a finite flux, against the closed form for power laws."""

import numpy as np
import pytest
from scipy.special import beta as euler

from lenstronomy_gauss import AccuracyWarning
from lenstronomy_gauss.mixture import ImpossibleModel

from . import direct
from .models import galkin

RING = {"aperture_type": "shell", "r_in": 0.3, "r_out": 1.0}


def solve(gamma, slope, beta, symmetry="spherical"):
    solver = galkin(["EPL"], ["POWER_LAW"], "const", symmetry, RING, {"psf_type": "GAUSSIAN", "fwhm": 0})
    return solver.dispersion(
        [{"theta_E": 1.2, "gamma": gamma}], [{"amp": 1.0, "gamma": slope}], {"beta": beta}
    )


def closed_form(gamma, slope, beta):
    def seen(power, beta=0.0):
        return (
            euler(0.5, (power - 1) / 2)
            * (1 - beta * (power - 1) / power)
            * (1 - 0.3 ** (3 - power))
            / (3 - power)
        )

    mass, k = 2 * np.pi * 1.2 ** (gamma - 1) / euler(0.5, (gamma - 1) / 2), gamma + slope - 2
    return np.sqrt(direct.KM2_PER_ARCSEC * mass / (k - 2 * beta) * seen(k, beta) / seen(slope))


@pytest.mark.filterwarnings("error::lenstronomy_gauss.AccuracyWarning")
@pytest.mark.parametrize(
    "case",
    [(2, 1.3, 0), (2, 1.6, 0), (2, 2, 0.85), (1.5, 2, 0), (1.5, 1.8, -0.5), (2.4, 1.3, 0.3), (1.2, 2.9, 0.5)],
)
def test_a_spherical_model_counts_the_stars_at_any_distance(case):
    assert solve(*case) == pytest.approx(closed_form(*case), rel=1e-5)


def test_a_second_moment_that_nearly_diverges_is_warned_of():
    with pytest.warns(AccuracyWarning, match="nearly diverges"):
        assert solve(2, 1.1, 0) == pytest.approx(closed_form(2, 1.1, 0), rel=1e-3)


@pytest.mark.parametrize("symmetry", ["axi_cyl", "axi_sph"])
def test_an_axisymmetric_model_is_right_or_warns(symmetry):
    assert solve(2, 2, 0, symmetry) == pytest.approx(closed_form(2, 2, 0), rel=1e-5)
    with pytest.warns(AccuracyWarning, match="too large"):
        solve(1.7, 2, 0, symmetry)


@pytest.mark.parametrize("symmetry", ["spherical", "axi_sph"])
def test_a_second_moment_that_diverges_far_out_is_impossible(symmetry):
    with pytest.raises(ImpossibleModel, match=r"POWER_LAW.*diverges"):
        solve(1.5, 1.4, 0, symmetry)
    with pytest.raises(ImpossibleModel, match=r"NIE.*diverges"):
        galkin(["SIS"], ["NIE"], "OM", symmetry).dispersion(
            [{"theta_E": 1.2}], [{"amp": 1.0, "s_scale": 0.1}], {"r_ani": 1.5}
        )
