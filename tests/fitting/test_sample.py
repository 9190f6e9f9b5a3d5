import os
import pickle
import signal
import subprocess
import sys

import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pytest
from emcee.backends import HDFBackend
from lenstronomy.Plots.chain_plot import plot_chain_list
from scipy import stats
from scipy.signal import lfilter

from lenstronomy_gauss import FittingSequence
from lenstronomy_gauss.inference.chain import Chain

from .lens import settings, without_image

SHORT = pytest.mark.filterwarnings("ignore:the chain has not converged")


def skewed(x):
    """Three independent gamma variables of shape 4."""
    return float(np.sum(3 * np.log(x) - x))


def sequence(function=skewed):
    return without_image(function, (2, 2, 2), 3 * [(1e-9, 100)])


def sample(own, **options):
    return own.fit_sequence([["sample", {"progress": False, **options}]])[0]


def test_it_runs_until_converged_and_samples_the_target_not_its_proposal():
    own = sequence()
    output = sample(own)
    name, samples, names, values = output
    assert own.chain.converged and len(own.chain.samples) < 2500
    assert (name, names) == ("emcee", ["theta_E_lens0", "center_x_lens0", "center_y_lens0"])
    assert values[::500] == pytest.approx([skewed(each) for each in samples[::500]])
    assert own.best_fit_likelihood() == pytest.approx(values.max())
    levels = np.array([0.05, 0.5, 0.95])
    below = (samples[..., None] < stats.gamma(4).ppf(levels)).mean(axis=0)
    assert (
        np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / own.chain.effective_sizes.min())
    ).all()
    drawn = [each["kwargs_lens"][0]["theta_E"] for each in pickle.loads(cloudpickle.dumps(own)).draws(2000)]
    assert np.mean(drawn) == pytest.approx(4, abs=0.3)  # the best fit is at 3
    plt.close(plot_chain_list([output])[0])


def test_a_funnel_is_sampled_to_its_neck_and_its_mouth():
    """Neal's: the first parameter is normal, and less 7 is the logarithm of the others' width."""

    def funnel(x):
        return float(
            -0.5 * ((x[0] - 5) / 0.6) ** 2 - 0.5 * np.sum(((x[1:] - 5) / np.exp(x[0] - 7)) ** 2) - 2 * x[0]
        )

    own = sequence(funnel)
    first, second, _ = sample(own)[1].T
    assert own.chain.converged and own.chain.autocorrelation_times.max() < 8
    levels = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
    errors = np.sqrt(levels * (1 - levels) / own.chain.effective_sizes.min())
    for units in ((first - 5) / 0.6, (second - 5) / np.exp(first - 7)):
        assert (np.abs((units[:, None] < stats.norm.ppf(levels)).mean(axis=0) - levels) < 4 * errors).all()


def test_an_unconverged_chain_says_so(capsys):
    own = sequence()
    with pytest.warns(UserWarning, match=r"not converged: \w+ has run for \d+ autocorrelation times"):
        sample(own, max_steps=30, progress=True)
    assert not own.chain.converged and "WARNING" in str(own.chain)
    log = capsys.readouterr().err
    assert "30step" in log and log.count("sampling") == 2  # a log gets the start and the end


@pytest.mark.parametrize(("steps", "converged"), [(2000, True), (300, False)])
def test_diagnostics_of_an_autoregressive_chain(steps, converged):
    """With a correlation of r from step to step, the autocorrelation time is (1 + r) / (1 - r)."""
    noise = np.random.default_rng(0).standard_normal((steps, 50, 2))
    noise[..., 1] = lfilter([1], [1, -0.9], noise[..., 1], axis=0)
    chain = Chain(noise, ["a", "b"])
    assert chain.converged is converged
    if converged:
        assert chain.autocorrelation_times == pytest.approx([1, 19], rel=0.2)
        assert chain.effective_sizes == pytest.approx([1e5, 1e5 / 19], rel=0.2)


@pytest.mark.parametrize(("scale", "fault"), [(0, "never moved"), (1, "disagree on a")])
def test_a_walker_that_is_stuck_or_in_another_mode_is_seen(scale, fault):
    samples = np.random.default_rng(0).standard_normal((2000, 50, 2))
    samples[:, 7] = scale * samples[:, 7] + [5, 0]
    assert fault in Chain(samples, ["a", "b"]).fault


@SHORT
def test_ctrl_c_loses_nothing_and_the_resumed_chain_is_the_unbroken_one(tmp_path, capsys):
    calls = iter(range(1500))

    def interrupted(x):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return skewed(x)

    path = tmp_path / "chain.h5"
    with pytest.raises(KeyboardInterrupt):
        sample(sequence(interrupted), n_steps=120, checkpoint=path)
    assert "Traceback" not in capsys.readouterr().err
    assert 50 < HDFBackend(path).iteration < 120
    resumed = sample(sequence(), n_steps=120, checkpoint=path)
    assert np.array_equal(resumed[1], sample(sequence(), n_steps=120)[1])
    assert np.array_equal(resumed[1], HDFBackend(path).get_chain(discard=24, flat=True))
    before = path.read_bytes()
    assert np.array_equal(sample(sequence(), n_steps=10, checkpoint=path)[1], resumed[1])
    assert path.read_bytes() == before


@SHORT
def test_a_kill_in_the_middle_of_a_write_leaves_a_chain_that_resumes(tmp_path):
    path = tmp_path / "chain.h5"
    script = (
        "import os, sys; from tests.fitting.test_sample import sample, sequence\n"
        "os.fsync = lambda _: os.path.exists(sys.argv[1]) and os.kill(os.getpid(), 9)\n"
        "sample(sequence(), n_steps=10**5, checkpoint=sys.argv[1])"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", script, path], env=environment).returncode == -signal.SIGKILL
    assert HDFBackend(path).iteration >= 1
    assert np.array_equal(
        sample(sequence(), n_steps=20, checkpoint=path)[1], sample(sequence(), n_steps=20)[1]
    )
    assert [each.name for each in tmp_path.iterdir()] == ["chain.h5"]


@SHORT
def test_a_file_that_is_not_this_chain_is_refused_and_kept(tmp_path):
    path = tmp_path / "chain.h5"
    sample(sequence(), n_steps=3, checkpoint=path)
    stored = path.read_bytes()
    for content, own, options, message in [
        (stored, sequence(lambda x: 2 * skewed(x)), {}, "another likelihood"),
        (stored, sequence(), {"n_walkers": 30}, "has 24 walkers"),
        (stored[:3000], sequence(), {}, "cannot read the chain"),
        (b"my notes", sequence(), {}, "cannot read the chain"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            sample(own, n_steps=6, checkpoint=path, **options)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    "options",
    [
        {"n_steps": 0},
        {"n_walkers": 5},
        {"n_walkers": 20_000},
        {"threadCount": 0},
        {"seed": -1},
        {"checkpoint": "no/such/a.h5"},
    ],
)
def test_bad_options_are_named_before_any_work(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sample(sequence(lambda x: pytest.fail("it ran")), **options)


@SHORT
def test_two_processes_give_the_chain_of_one():
    one = FittingSequence(**settings("STARS_GAUSS_DEC"))
    one.fit_sequence([["follow_light", {}]])
    two = pickle.loads(pickle.dumps(one))
    np.testing.assert_allclose(sample(one, n_steps=3)[1], sample(two, n_steps=3, threadCount=2)[1], rtol=1e-9)


def test_a_chain_that_finds_a_higher_peak_starts_again_there_and_can_be_resumed(tmp_path):
    def two_peaks(x):
        return np.logaddexp(-0.5 * np.sum((x - 2) ** 2), 15 - 0.5 * np.sum((x - [11, 2, 2]) ** 2))

    def make():
        return without_image(two_peaks, (2, 2, 2), [(0, 50), (-50, 50), (-50, 50)])

    with pytest.warns(UserWarning, match="found a higher peak, and starts again"):
        samples = sample(make(), checkpoint=tmp_path / "chain.h5")[1]
    assert samples.mean(axis=0) == pytest.approx([11, 2, 2], abs=0.1)
    assert samples.std(axis=0) == pytest.approx([1, 1, 1], abs=0.1)
    assert np.array_equal(sample(make(), checkpoint=tmp_path / "chain.h5")[1], samples)


@SHORT
def test_a_chain_between_other_limits_is_refused(tmp_path):
    sample(without_image(skewed, (2, 2, 2), 3 * [(1e-9, 20)]), n_steps=3, checkpoint=tmp_path / "chain.h5")
    with pytest.raises(ValueError, match="between other limits"):
        sample(sequence(), n_steps=6, checkpoint=tmp_path / "chain.h5")


def test_a_curved_valley_converges_quickly_and_to_its_whole_length():
    def valley(x):
        return -0.5 * ((x[0] - 20) ** 2 + ((x[1] - 0.3 * (x[0] - 20) ** 2) / 0.1) ** 2 + x[2] ** 2)

    own = without_image(valley, (19, 0, 0))
    samples = sample(own, max_steps=1500)[1]
    assert own.chain.converged
    assert samples[:, 0].std() == pytest.approx(1, abs=4 / np.sqrt(2 * own.chain.effective_sizes[0]))
    assert samples[:, 1].mean() == pytest.approx(0.3, abs=0.05)


def test_walkers_that_are_still_spreading_have_not_converged():
    samples = np.random.default_rng(0).standard_normal((200, 50, 2))
    samples[..., 1] *= np.linspace(1, 1.4, 200)[:, None]
    assert "still spreading in b" in Chain(samples, ["a", "b"]).fault
