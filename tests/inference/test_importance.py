"""Importance sampling of a chain's draws, against Gaussians whose moments are known."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from lenstronomy_gauss.inference.chain import Chain
from lenstronomy_gauss.inference.importance import WeightedDraws, reweighted


def weighted(seed, mean, width, count=400):
    """Draws of a unit Gaussian in six dimensions, weighted toward another Gaussian in the first."""
    vectors = np.random.default_rng(seed).standard_normal((8000, 6))
    sampled = norm.logpdf(vectors[:, 0])
    return reweighted(lambda rows: norm.logpdf(rows[:, 0], mean, width) + 7, np.copy, vectors, sampled, count)


@pytest.mark.parametrize(("mean", "width"), [(0.0, 1.0), (0.37, 1.0), (-0.52, 0.71), (0.13, 1.09)])
def test_resampled_draws_have_the_exact_posteriors_moments_and_kishs_size(mean, width):
    found = [weighted(seed, mean, width) for seed in range(6)]
    draws = np.concatenate([each.resampled(1000, np.random.default_rng(0))[:, 0] for each in found])
    assert (draws.mean(), draws.std()) == pytest.approx((mean, width), abs=0.04)
    share = width * np.sqrt(2 - width**2) * np.exp(-(mean**2) / (2 - width**2))
    assert np.mean([each.effective_size for each in found]) == pytest.approx(400 * share, rel=0.05)


def test_the_chosen_draws_keep_the_quantiles_far_better_than_random_ones():
    below = [(weighted(seed, 0, 1, 160).vectors < -1).mean(axis=0) for seed in range(6)]
    share = norm.cdf(-1)
    assert np.sqrt(np.mean((np.array(below) - share) ** 2)) < 0.5 * np.sqrt(share * (1 - share) / 160)


def test_draws_of_which_none_can_exist_have_no_effective_size():
    vectors = np.arange(12.0).reshape(6, 2)
    found = reweighted(lambda rows: np.full(len(rows), -np.inf), np.copy, vectors, np.zeros(6), 400)
    assert found.effective_size == 0 and len(found.resampled(9, np.random.default_rng(0))) == 9


@given(
    st.lists(st.integers(0, 50), min_size=1, max_size=30).filter(any), st.integers(1, 300), st.integers(0, 99)
)
@settings(derandomize=True, max_examples=60)
def test_each_draw_is_repeated_in_proportion_to_its_weight(sizes, count, seed):
    weights, indexes = np.array(sizes) / sum(sizes), np.arange(len(sizes))
    draws = WeightedDraws(indexes, weights, 0 * weights).resampled(count, np.random.default_rng(seed))
    repeats = np.bincount(draws, minlength=len(sizes))
    assert (abs(repeats - count * weights) < 1 + 1e-9).all() and not repeats[weights == 0].any()


def test_a_chain_keeps_its_weighted_draws_and_its_length_through_a_pickle():
    samples, draws = np.random.default_rng(0).standard_normal((30, 40, 6)), weighted(0, 2, 0.5)
    chain = Chain(samples, list("abcdef"), borne_out=(31.0, 400), _weighted=draws, _length=15)
    loaded = pickle.loads(pickle.dumps(chain))
    assert loaded.importance_ess == loaded.borne_out == (31.0, 400)
    assert loaded._draws(50, np.random.default_rng(0))[:, 0].mean() > 1.5
    assert loaded.converged and not Chain(samples, chain.names).converged


@pytest.mark.parametrize(("heavy", "distinct"), [(1, 160), (3, 160), (4, 4)])
def test_degenerate_weights_do_not_give_an_error_of_zero(heavy, distinct):
    draws = WeightedDraws(np.arange(160.0)[:, None], (np.arange(160) < heavy) / heavy, np.zeros(160))
    assert np.unique(draws.resampled(1000, np.random.default_rng(0))).size == distinct
