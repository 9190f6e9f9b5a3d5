import json
import signal
from pathlib import Path

import emcee
import h5py
import numpy as np
import pytest
from lenstronomy.Sampling.Pool.pool import choose_pool
from scipy import stats
from scipy.signal import lfilter

from lenstronomy_gauss.paper.chains import Chain, check_resumable, moves, run_chain
from lenstronomy_gauss.paper.checkpoint import Checkpoint
from lenstronomy_gauss.paper.fits import Fit
from lenstronomy_gauss.paper.folder import Refusal


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A job in a shell's background starts with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="module")
def stored(best, tmp_path_factory):
    """The file of an uninterrupted chain of four steps."""
    path = tmp_path_factory.mktemp("chain") / "chain.h5"
    run_chain(best["fiducial"], 4, path, choose_pool())
    return path


def test_the_moves_sample_the_target_and_not_their_proposal():
    target = stats.gamma(4)
    random = np.random.RandomState(0)
    off_target = moves(np.array([3.0, 5.0]), np.array([[9.0, 3.0], [3.0, 6.0]]))
    sampler = emcee.EnsembleSampler(
        50, 2, lambda x: target.logpdf(x).sum(1), vectorize=True, moves=off_target
    )
    sampler.run_mcmc(emcee.State(random.uniform(1, 2, (50, 2)), random_state=random.get_state()), 600)
    chain = Chain(sampler.get_chain(discard=100))
    levels = np.array([0.05, 0.5, 0.95])
    below = (chain.samples[..., None] < target.ppf(levels)).mean(axis=(0, 1))
    assert (np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / chain.effective_sizes.min())).all()


@pytest.mark.parametrize(("steps", "converged"), [(2000, True), (300, False)])
def test_diagnostics_of_an_autoregressive_chain(steps, converged):
    """With a correlation of r from step to step, the autocorrelation time is (1 + r) / (1 - r)."""
    noise = np.random.default_rng(0).standard_normal((steps, 50, 2))
    noise[..., 1] = lfilter([1], [1, -0.9], noise[..., 1], axis=0)
    chain = Chain(noise)
    assert chain.converged is converged
    if converged:
        assert chain.autocorrelation_times == pytest.approx([1, 19], rel=0.2)
        assert chain.effective_sizes == pytest.approx([1e5, 1e5 / 19], rel=0.2)


def test_a_chain_with_a_stuck_walker_has_not_converged():
    samples = np.random.default_rng(0).standard_normal((2000, 50, 2))
    samples[:, 7] = 1.0
    assert not Chain(samples).converged


def test_ctrl_c_during_a_write_loses_nothing_and_the_resumed_chain_is_the_same(
    best, stored, tmp_path, monkeypatch
):
    write, writes = h5py.Dataset.__setitem__, []

    def interrupted_write(dataset, index, value):
        write(dataset, index, value)
        writes.append(dataset.name)
        if dataset.name.endswith("chain") and writes.count(dataset.name) == 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(h5py.Dataset, "__setitem__", interrupted_write)
    path = tmp_path / "chain.h5"
    with pytest.raises(KeyboardInterrupt):
        run_chain(best["fiducial"], 4, path, choose_pool())
    assert Checkpoint(path).steps == 2
    run_chain(best["fiducial"], 4, path, choose_pool())
    resumed, whole = emcee.backends.HDFBackend(path), emcee.backends.HDFBackend(stored)
    assert np.array_equal(resumed.get_chain(), whole.get_chain())
    assert np.array_equal(resumed.accepted, whole.accepted)


def test_ctrl_c_inside_the_likelihood_prints_no_traceback(best, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Fit, "log_likelihoods", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        run_chain(best["fiducial"], 4, tmp_path / "chain.h5", choose_pool())
    assert "Traceback" not in capsys.readouterr().err


def test_asking_for_fewer_steps_keeps_the_chain(best, stored):
    before = stored.read_bytes()
    assert run_chain(best["fiducial"], 2, stored, choose_pool()).samples.shape == (4, 50, 24)
    assert stored.read_bytes() == before


@pytest.mark.parametrize("other", [Fit("fiducial", seed=1), Fit("gaussian")])
def test_a_chain_of_another_likelihood_is_refused(stored, other):
    check_resumable(Fit("fiducial"), stored)
    with pytest.raises(Refusal, match="another likelihood"):
        check_resumable(other, stored)


def test_a_damaged_chain_is_refused_and_kept(stored, tmp_path):
    path = tmp_path / "chain.h5"
    path.write_bytes(stored.read_bytes()[:3000])
    with pytest.raises(Refusal, match="cannot read the chain"):
        check_resumable(Fit("fiducial"), path)
    assert path.stat().st_size == 3000


def test_chains_of_format_1_stay_resumable():
    """A walker and its stored likelihood from each chain of a finished run. Never regenerate them."""
    walkers = json.loads(Path(__file__).with_name("format1_walkers.json").read_text())
    assert len(walkers) == 3
    for name, (vector, log_likelihood) in walkers.items():
        assert Fit(name).likelihood.logL(vector) == pytest.approx(log_likelihood, abs=0.02)
