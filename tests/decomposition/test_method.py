import math
import warnings

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import interp1d

from lenstronomy_gauss import AccuracyWarning, GaussianMixture, decompose

from ..schramm import projected

R = np.geomspace(1e-3, 100, 200)
TABLE = np.geomspace(1e-6, 1e4, 4000)


def in_place(R):
    R /= 2
    return math.pow(1 + 4 * R * R, -2)


def plummer_mass(R, slope=2.0):
    return np.pi * -np.expm1((1 - slope) * np.log1p(R**2)) / (slope - 1)


@pytest.mark.parametrize(
    ("f", "per_octave"),
    [
        (lambda R: (1 + R**2) ** -2, 4),
        (lambda R: (1 + np.abs(R) ** 2) ** -2, 8),
        (lambda R: np.hypot(1, R) ** -4, 8),
        (lambda R: (1 + np.asarray(R, dtype=float) ** 2) ** -2, 8),
        (lambda R: math.pow(1 + R * R, -2), 8),
        (lambda R: (1 + R * R) ** -2 if R > 0 else 1, 8),
        (lambda R: np.sum([share * (1 + R * R) ** -2 for share in (0.3, 0.7)]), 8),
        (in_place, 8),
        (numba.njit(lambda R: math.pow(1 + R * R, -2)), 8),
        (interp1d(TABLE, (1 + TABLE**2) ** -2, "cubic"), 8),
    ],
    ids=["analytic", "abs", "real ufunc", "cast", "math", "if", "sum", "in place", "numba", "interpolator"],
)
def test_any_way_of_writing_a_profile(f, per_octave):
    mixture = decompose(f, 1.0)
    assert isinstance(mixture, GaussianMixture)
    assert mixture.per_octave == per_octave  # the transform where it works, and the fit elsewhere
    np.testing.assert_allclose(mixture.mass_2d(R), plummer_mass(R), rtol=1e-6)
    assert mixture.profile(0) == pytest.approx(1, rel=1e-5)


@given(slope=st.floats(0, 1.9), scale=st.floats(1e-6, 1e6), real_only=st.booleans())
def test_power_laws_keep_their_cusp_and_their_envelope(slope, scale, real_only):
    mixture = decompose(lambda R: (abs(R) if real_only else R) ** -slope, scale)
    exact = 2 * np.pi * (scale * R) ** (2 - slope) / (2 - slope)
    np.testing.assert_allclose(mixture.mass_2d(scale * R), exact, rtol=1e-6)


@pytest.mark.parametrize("real_only", [False, True])
def test_a_density_is_projected(real_only):
    mixture = decompose(lambda r: (abs(r) if real_only else r) ** -2.0, 3.0, density=True)
    np.testing.assert_allclose(mixture.profile(3 * R), np.pi / (3 * R), rtol=1e-6)


def test_a_formula_may_break_down_far_from_the_scale():
    def nfw(x):  # infinite below 1e-8, where 1 - x**2 rounds to 1
        F = np.where(x < 1, np.arctanh(np.sqrt(1 - x * x)), np.arctan(np.sqrt(x * x - 1))) / np.sqrt(
            abs(1 - x * x)
        )
        return (1 - F) / (x * x - 1)

    x = R[R > 1.01]
    exact = 2 * np.pi * (np.log(x / 2) + np.arccos(1 / x) / np.sqrt(x * x - 1))
    np.testing.assert_allclose(decompose(nfw, 1).mass_2d(x), exact, rtol=1e-6)
    overflowing = decompose(lambda R: np.exp(R) / (1 + np.exp(R)) ** 2, 1)
    assert overflowing.mass_2d(100) == pytest.approx(2 * np.pi * np.log(2), rel=1e-6)


def test_a_nucleus_below_the_narrowest_gaussian_keeps_its_mass():
    mixture = decompose(lambda R: (1 + R**2) ** -2 + 1e15 * (1 + (R / 1e-8) ** 2) ** -2, 1)
    np.testing.assert_allclose(mixture.mass_2d(R), plummer_mass(R) + 0.1 * np.pi, rtol=1e-6)


@pytest.mark.parametrize(
    ("f", "where"),
    [
        (lambda R: np.where(R < 6, 1 / R, 0), r"near radius [56]\."),
        (lambda R: R**-1.6 * np.exp(-16 * R**0.125), "in the cusp"),
    ],
)
def test_a_miss_is_reported_with_its_size_and_place(f, where):
    with pytest.warns(AccuracyWarning, match=rf"by \d\.\de-0\d {where}"):
        decompose(f, 2.0)


@pytest.mark.filterwarnings("ignore::lenstronomy_gauss.AccuracyWarning")
@pytest.mark.parametrize("edge", [1e3, 3e3, 1e4, 1e5, 1e6, 1e7])
def test_an_edge_far_outside_changes_nothing_inside(edge):
    mixture = decompose(lambda R: np.where(edge > R, 1 / R, 0), 1)
    np.testing.assert_allclose(mixture.mass_2d([0.01, 1, 10]), 2 * np.pi * np.array([0.01, 1, 10]), rtol=1e-4)


def test_a_density_that_ends_far_outside_keeps_its_sheet():
    def density(r):
        return np.exp(-((r / 1000) ** 8)) / (1 + r * r)

    np.testing.assert_allclose(decompose(density, 1, density=True).profile(R), projected(density, 1)(R), 1e-6)


def test_other_warnings_still_come_once():
    def cored(R):
        return 1 / (1 + R * R)

    decompose(cored, 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(3):
            warnings.warn("from someone else", stacklevel=1)
            decompose(cored, 1)
    assert len(caught) == 1


def test_a_hard_truncation_is_right_away_from_its_edge():
    with pytest.warns(AccuracyWarning):
        mixture = decompose(lambda R: np.where(R < 6, 1 / R, 0), 2.0)
    np.testing.assert_allclose(mixture.mass_2d([0.1, 1.0]), [0.2 * np.pi, 2 * np.pi], rtol=1e-4)
    assert mixture.mass_2d(60) == pytest.approx(12 * np.pi, rel=0.03)


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (lambda R: R**-2.0, {}, "infinite central mass"),
        (lambda r: r**-3.1, {"density": True}, "infinite central mass"),
        (lambda r: 1 / (1 + r), {"density": True}, "infinite projection"),
        (lambda R: np.sqrt(4 - R), {}, "NaN at radius 4"),
        (lambda R: np.ones(3), {}, "one real number per radius"),
        (lambda R: None, {}, "one real number per radius"),
        (lambda R: 1 / R, {"tolerance": 1e-12}, "from 1e-08 to 0.1"),
        (lambda R: 1 / R, {"scale": 0}, "scale must be positive"),
    ],
)
def test_errors_name_their_cause(f, options, message):
    with pytest.raises(ValueError, match=message):
        decompose(f, **{"scale": 1, **options})


@pytest.mark.parametrize("density", [False, True])
def test_the_masses_add_up_to_a_finite_profiles_own(density):
    for n in np.linspace(0.4, 2, 161):
        mixture, dimension = (
            decompose(lambda r, n=n: np.exp(-(r ** (1 / n))), 1.0, density=density),
            2 + density,
        )
        total = 2 * np.pi * (dimension - 1) * n * math.gamma(dimension * n)
        assert mixture.masses.sum() == pytest.approx(total, rel=2e-6)
