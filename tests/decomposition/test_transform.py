import numpy as np
import pytest
from scipy.special import gamma

from lenstronomy_gauss import inverse_transform
from lenstronomy_gauss.decomposition import exponentials
from lenstronomy_gauss.decomposition.lattice import TRANSFORM_LATTICE
from lenstronomy_gauss.decomposition.sampling import transformed

SIGMA = np.geomspace(0.01, 3, 12).reshape(3, 4)


def test_exponential_has_a_half_normal_weight():
    exact = 2 * SIGMA * np.exp(-(SIGMA**2) / 2)
    np.testing.assert_allclose(inverse_transform(lambda R: np.exp(-R), SIGMA), exact, atol=2e-8)


def test_power_law_has_a_power_law_weight():
    exact = np.sqrt(2 * np.pi) * 2**0.35 / gamma(0.65) * SIGMA**-1.3
    np.testing.assert_allclose(inverse_transform(lambda R: R**-1.3, SIGMA), exact, rtol=2e-8)


@pytest.mark.parametrize(("sigma", "precision"), [(0, 14), (np.nan, 14), (1, 0), (1, 1000), (1, 2.5)])
def test_bad_input(sigma, precision):
    with pytest.raises(ValueError, match=r"sigma must be positive|precision must be an integer from 1 to 40"):
        inverse_transform(np.exp, sigma, precision)


@pytest.mark.parametrize(("b", "power", "slope"), [(7.7, 0.25, 0), (1.3, 1.25, 0), (15.7, 0.125, 0.8)])
def test_compiled_stretched_exponential_matches_its_twin(b, power, slope):
    twin = transformed(lambda x: 3 * x**-slope * np.exp(-b * (x**power - 1)), 1.0)
    size = 3 * np.exp(b) * TRANSFORM_LATTICE.widths**-slope
    assert (abs(exponentials.stretched_exponential(3.0, b, power, slope) - twin) < 1e-9 * size).all()


@pytest.mark.parametrize("inner", [0.0, 1.0, 2.5])
def test_compiled_broken_power_law_matches_its_twin(inner):
    def f(x):
        return 3 * x**-inner * (1 + x) ** (inner - 3)

    difference = exponentials.broken_power_law(3.0, inner, 3.0) - transformed(f, 1.0)
    assert (abs(difference) < 1e-9 * f(TRANSFORM_LATTICE.widths)).all()
