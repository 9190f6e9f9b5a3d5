"""The compiled series, its numpy twin and the closed form, against each other and against quadrature."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import wofz

from lenstronomy_gauss import GaussianMixture, decompose, lensing, set_threads
from lenstronomy_gauss.lensing import faddeeva, kernels, series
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
    compiled = kernels.evaluate(field, make(0.5), X, Y, 24, 1e-9)
    assert schramm.worst(compiled, series.evaluate(field, make(0.5), X, Y, 24)) < 1e-8


@pytest.mark.parametrize("q", [0.02, 0.01])
def test_thinner_than_promised_is_still_right(q):
    def profile(R):
        return R**-1.2 / (1 + R)

    assert schramm.worst(lensing.deflection(cusp(q), X, Y, 1e-6), truth(Field.DEFLECTION, profile, q)) < 1e-5
    assert schramm.worst(lensing.potential(cusp(q), X, Y, 1e-6), truth(Field.POTENTIAL, profile, q)) < 1e-4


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
