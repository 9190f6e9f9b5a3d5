import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad

from lenstronomy_gauss import GaussianMixture, decompose

MIXTURE = GaussianMixture([2.0, -0.5], [1.0, 0.3], e1=0.25, center_x=1.0)


def test_convergence_follows_the_ellipse():
    assert MIXTURE.axis_ratio == pytest.approx(0.6)
    R2 = 0.6 * 0.5**2 + 0.2**2 / 0.6
    assert MIXTURE.convergence(1.5, 0.2) == pytest.approx(2 * np.exp(-R2 / 2) - 0.5 * np.exp(-R2 / 0.18))


def test_masses_and_deprojection_agree_with_quadrature():
    assert MIXTURE.mass_2d(0.8) == pytest.approx(
        quad(lambda R: 2 * np.pi * R * MIXTURE.profile(R), 0, 0.8)[0]
    )
    assert MIXTURE.mass_3d(0.8) == pytest.approx(
        quad(lambda r: 4 * np.pi * r * r * MIXTURE.density(r), 0, 0.8)[0]
    )
    assert MIXTURE.profile(0.4) == pytest.approx(
        2 * quad(lambda z: MIXTURE.density(np.hypot(z, 0.4)), 0, 20)[0]
    )


@pytest.mark.parametrize("make", [lambda: MIXTURE, lambda: decompose(lambda R: np.exp(-R), 1)])
def test_is_immutable(make):
    mixture = make()
    with pytest.raises(dataclasses.FrozenInstanceError):
        mixture.e1 = 0
    with pytest.raises(ValueError, match="read-only"):
        mixture.amplitudes[0] = 0


def test_a_decomposition_can_be_given_an_ellipse():
    mixture = dataclasses.replace(decompose(lambda R: np.exp(-R), 1), e1=0.25)
    assert mixture.convergence(1, 0) == pytest.approx(np.exp(-np.sqrt(0.6)), rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [1, 2]), "1 amplitudes do not match 2 widths"),
        (([1], [0]), "widths must be positive"),
        (([np.nan], [1]), "amplitudes must be finite"),
        (([1, 1, 1], [1, 2, 3], [0.1, 0.2]), "e1 and e2 need 1 or 3 values"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture(*arguments)
