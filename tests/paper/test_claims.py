import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel

from lenstronomy_gauss import GaussianMixture
from lenstronomy_gauss.paper.claims import (
    EXAMPLES,
    RADII,
    Example,
    faddeeva_error,
    nfw,
    sersic,
    transform_error,
)


def test_the_examples_are_lenstronomys_profiles():
    kappa = LensModel(["NFW"]).kappa(RADII, 0 * RADII, [{"Rs": 5, "alpha_Rs": 1}])
    assert nfw(RADII) / nfw(RADII[0]) == pytest.approx(kappa / kappa[0], rel=1e-8)
    kwargs = [{"amp": 1, "R_sersic": 1, "n_sersic": 4}]
    assert sersic(RADII, 4) == pytest.approx(
        LightModel(["SERSIC"]).surface_brightness(RADII, 0 * RADII, kwargs)
    )


def test_the_noise_is_one_per_cent_at_r_eff_and_poissonian():
    example = Example(lambda R: 7 * np.exp(-(R**2) / 200), 1, 2)
    two_per_cent_high = GaussianMixture([7 * 1.02], [10])
    assert example.residuals(two_per_cent_high) == pytest.approx(2 * np.exp((1 - RADII**2) / 400))


@pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)
def test_15_gaussians_stay_within_the_noise(example):
    mixture = example.fifteen_gaussians()
    assert len(mixture) == 15
    assert np.abs(example.residuals(mixture)).max() < 1


def test_mgefit_stays_within_the_noise_where_the_paper_says():
    example = EXAMPLES["Sersic n = 1"]
    assert np.abs(example.residuals(example.mgefit())[RADII < 6]).max() < 1


@pytest.mark.parametrize("precision", range(2, 15, 2))
def test_the_transforms_error_goes_as_the_paper_says(precision):
    assert np.log10(transform_error(precision)) == pytest.approx(-0.6 * precision, abs=0.3)


def test_rounding_stops_the_transform_before_the_papers_p_of_27():
    assert transform_error(27) > 100 * transform_error(16)


def test_appendix_b_is_within_its_stated_error():
    assert 0 < faddeeva_error() < 4e-5
