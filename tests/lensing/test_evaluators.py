"""The compiled series, its numpy twin and the closed form, against each other and against quadrature."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import wofz

from lenstronomy_gauss import GaussianMixture, decompose, lensing, set_threads
from lenstronomy_gauss.lensing import faddeeva, kernels, series
from lenstronomy_gauss.lensing.resampling import on_lattice
from lenstronomy_gauss.lensing.series import Field
from lenstronomy_gauss.mixture import LatticeMixture

from .. import schramm

X, Y = schramm.points(1, 0.4, 12)


def kappa(R):
    return 2 * np.exp(-(R**2) / 2) + 30 * np.exp(-(R**2) / (2 * 0.03**2))


def pair(q):
    return GaussianMixture([2, 30], [1, 0.03], **schramm.ellipticity(q, 0.4))


def cusp(q):
    round_ = decompose(lambda R: R**-1.2 / (1 + R), 1)
    return LatticeMixture(round_.amplitudes, round_.indices, 4, 1.0, **schramm.ellipticity(q, 0.4))


def truth(field, kappa, q):
    psi, alpha, hessian = schramm.lens(kappa, X, Y, q, 0.4)
    return {Field.POTENTIAL: psi, Field.DEFLECTION: alpha, Field.HESSIAN: hessian[[0, 1, 3]]}[field]


@pytest.mark.parametrize("field", Field)
@pytest.mark.parametrize("q", [0.2, 0.6, 1])
def test_twin_matches_quadrature(field, q):
    assert schramm.worst(series.evaluate(field, pair(q), X, Y, 80), truth(field, kappa, q)) < 1e-10


@pytest.mark.parametrize("field", [Field.DEFLECTION, Field.HESSIAN])
@pytest.mark.parametrize("q", [0.05, 0.6, 0.99])
def test_closed_form_matches_quadrature(field, q):
    assert schramm.worst(faddeeva.evaluate(field, pair(q), X, Y), truth(field, kappa, q)) < 1e-9


@pytest.mark.parametrize("field", Field)
@pytest.mark.parametrize("make", [pair, cusp])
def test_kernel_matches_its_twin(field, make):
    lattice = make(0.5) if make is cusp else on_lattice(make(0.5))
    compiled = kernels.evaluate(field, lattice, X, Y, 24, 1e-9)
    assert schramm.worst(compiled, series.evaluate(field, make(0.5), X, Y, 24)) < 1e-8


FIELDS = {
    Field.POTENTIAL: lambda *arguments: lensing.potential(*arguments, 1e-6),
    Field.DEFLECTION: lambda *arguments: lensing.deflection(*arguments, 1e-6),
    Field.HESSIAN: lambda *arguments: np.array(lensing.hessian(*arguments, 1e-6))[[0, 1, 3]],
}


@pytest.mark.parametrize("field", Field)
@pytest.mark.parametrize("q", [0.02, 0.05, 0.1, 0.15, 0.6, 1])
def test_gaussians_of_any_width_keep_ten_digits(field, q):
    assert schramm.worst(FIELDS[field](pair(q), X, Y), truth(field, kappa, q)) < 2e-10


@given(widths=st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=5), scale=st.floats(0.1, 10))
def test_resampling_keeps_the_profile_and_the_mass(widths, scale):
    widths, R = np.array(widths), np.geomspace(1e-5, 1e5, 40)[:, None]
    lattice = on_lattice(GaussianMixture(np.ones(widths.size), widths), scale)
    s = 0.5 * (R / widths) ** 2
    np.testing.assert_allclose(lattice.profile(R[:, 0]), np.exp(-s).sum(axis=1), rtol=0, atol=1e-10)
    np.testing.assert_allclose(lattice.mass_2d(R[:, 0]), -2 * np.pi * np.expm1(-s) @ widths**2, rtol=1e-10)


def test_a_gaussian_narrower_than_the_tables_is_a_point_mass():
    mixture = GaussianMixture([1e40 / 2, 1], [1e-20, 1])
    R = np.array([0.01, 1, 30])
    np.testing.assert_allclose(
        lensing.deflection(mixture, R, 0, 1e-6)[0], (1 - 2 * np.expm1(-R * R / 2)) / R, 1e-9
    )


@pytest.mark.parametrize("field", Field)
@pytest.mark.parametrize("copies", [1, 5], ids=["few points", "many"])
def test_gaussians_on_their_own_ellipses(field, copies):
    first, second = schramm.ellipticity(0.3, 0.4), schramm.ellipticity(0.9, 0.4)
    mixture = GaussianMixture([2, 30], [1, 0.03], *([first[key], second[key]] for key in ("e1", "e2")), 1, -2)
    expected = truth(field, lambda R: 2 * np.exp(-(R**2) / 2), 0.3)
    expected += truth(field, lambda R: 30 * np.exp(-(R**2) / (2 * 0.03**2)), 0.9)
    ours = FIELDS[field](mixture, np.tile(X, copies) + 1, np.tile(Y, copies) - 2)
    assert schramm.worst(ours, np.tile(expected, copies)) < 2e-10


@pytest.mark.parametrize("field", Field)
@pytest.mark.parametrize("q", [0.02, 0.01])
def test_thinner_than_promised_is_still_right(field, q):
    assert schramm.worst(FIELDS[field](cusp(q), X, Y), truth(field, lambda R: R**-1.2 / (1 + R), q)) < 1e-5


@pytest.mark.parametrize("q", [0.02, 1e-3, 5.1e-5])
def test_thin_kernel_matches_the_plain_closed_form(q):
    widths = np.random.default_rng(0).permutation(np.geomspace(1e-3, 300, 25))
    mixture = GaussianMixture(1 / widths, widths, **schramm.ellipticity(q, 0.4))
    for field in (Field.DEFLECTION, Field.HESSIAN):
        assert schramm.worst(FIELDS[field](mixture, X, Y), faddeeva.evaluate(field, mixture, X, Y)) < 1e-9
    step = 0.05
    along = 1 / (1 + np.exp(np.arange(-24, 28, step)))[:, None]  # the trapezoid rule in logit
    alpha = faddeeva.evaluate(Field.DEFLECTION, mixture, (along * X[::5]).ravel(), (along * Y[::5]).ravel())
    slope = (alpha.reshape(2, along.size, -1) * np.array([X, Y])[:, None, ::5]).sum(axis=0)
    potential = (slope * along * (1 - along) * step).sum(axis=0)
    assert schramm.worst(lensing.potential(mixture, X[::5], Y[::5], 1e-6), potential) < 1e-8


@pytest.mark.parametrize("field", Field)
def test_a_thin_lens_takes_any_coordinate(field):
    x, y = [0, 1e-300, 1e300, np.nan, np.inf, 1], [0, 0, -1e300, 1, 1, -np.inf]
    with np.errstate(invalid="ignore"):
        finite = np.isfinite(np.atleast_2d(FIELDS[field](pair(0.01), x, y)))
    assert (finite == [True, True, True, False, False, False]).all()


def test_appendix_b_is_within_its_claim():
    z = np.linspace(-250, 250, 2001)[:, None] ** 3 / 250**2 + 1j * np.append(0, np.geomspace(1e-9, 300, 120))
    assert 1e-6 < abs(faddeeva.approximate_wofz(z) / wofz(z) - 1).max() < 4e-5


def test_fields_are_continuous_between_table_rows():
    edge, mixture = np.sqrt(2.0 ** np.arange(-12, 12)), cusp(1)
    for field in (lensing.potential, lensing.deflection):
        inside, outside = (field(mixture, edge * (1 + step), 0 * edge, 1e-3) for step in (-1e-14, 1e-14))
        assert schramm.worst(inside, outside) < 1e-12


def test_a_point_does_not_depend_on_its_neighbours():
    mixture = cusp(0.6)
    alone = [lensing.deflection(mixture, x, y, 1e-6) for x, y in zip(X, Y, strict=True)]
    assert schramm.worst(np.transpose(alone), lensing.deflection(mixture, X, Y, 1e-6)) < 1e-15


def test_threads_give_the_same_numbers():
    x, y = np.random.default_rng(0).normal(size=(2, 200_003))
    mixtures = [cusp(q) for q in (0.3, 0.5, 0.7, 0.9)]
    serial = [lensing.deflection(mixture, x, y, 1e-6) for mixture in mixtures]
    assert set_threads(3) == 1
    try:
        with ThreadPoolExecutor(4) as pool:
            threaded = list(pool.map(lambda mixture: lensing.deflection(mixture, x, y, 1e-6), mixtures))
    finally:
        set_threads(1)
    np.testing.assert_allclose(threaded, serial, rtol=0, atol=1e-14)
    with pytest.raises(ValueError, match="from 1 to 1024"):
        set_threads(0)


@pytest.mark.parametrize("count", [1, 15, 17, 257, 16_385, 40_000])
def test_points_in_any_number_and_order_get_their_own_values(count):
    x, y = np.random.default_rng(count).normal(size=(2, count)) * np.geomspace(1e-3, 100, count)
    shuffled, some = np.random.default_rng(0).permutation(count), slice(None, None, 1 + count // 50)
    alpha = np.array(lensing.deflection(cusp(0.5), x, y, 1e-6))
    assert np.array_equal(lensing.deflection(cusp(0.5), x[shuffled], y[shuffled], 1e-6), alpha[:, shuffled])
    assert (
        schramm.worst(alpha[:, some], series.evaluate(Field.DEFLECTION, cusp(0.5), x[some], y[some], 24))
        < 1e-6
    )
