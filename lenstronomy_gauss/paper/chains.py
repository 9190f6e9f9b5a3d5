"""MCMC chains of a fit: run through ``FittingSequence``, checkpointed, resumed and judged."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import emcee
import numpy as np
from lenstronomy.Workflow.fitting_sequence import FittingSequence
from scipy.stats import multivariate_t
from tqdm import tqdm

from lenstronomy_gauss.mixture import Array
from lenstronomy_gauss.paper.checkpoint import Checkpoint
from lenstronomy_gauss.paper.fits import Fit
from lenstronomy_gauss.paper.folder import Refusal
from lenstronomy_gauss.paper.least_squares import BestFit

WALKERS = 50  # emcee asks for twice the 24 parameters
BURN_IN = 0.2  # the fraction of a chain that is discarded
CONVERGED_LENGTH = 50  # autocorrelation times: emcee's condition for trusting its estimate of them


@dataclass(frozen=True, eq=False)
class Chain:
    """What is left of a chain after its burn-in.

    Attributes
    ----------
    samples
        The sampled parameters, indexed by step, walker and parameter.
    """

    samples: Array

    @property
    def autocorrelation_times(self) -> Array:
        """Each parameter's integrated autocorrelation time, in steps; NaN if a walker never moved."""
        if not np.ptp(self.samples, axis=0).all():
            return np.full(self.samples.shape[2], np.nan)
        return emcee.autocorr.integrated_time(self.samples, tol=0)

    @property
    def effective_sizes(self) -> Array:
        """Each parameter's number of independent samples."""
        steps, walkers, _ = self.samples.shape
        return steps * walkers / np.maximum(self.autocorrelation_times, 1)

    @property
    def converged(self) -> bool:
        """Whether the chain is 50 autocorrelation times long in every parameter."""
        return bool(self.effective_sizes.min() >= CONVERGED_LENGTH * self.samples.shape[1])


def run_chain(best: BestFit, steps: int, path: Path, pool: Any) -> Chain:
    """Extend the chain stored at ``path`` to ``steps`` steps, on one of lenstronomy's pools."""
    checkpoint = Checkpoint(str(path))
    if checkpoint.steps < steps:
        _Sequence(best, pool).fit_sequence([["emcee", {"steps": steps, "checkpoint": checkpoint}]])
    return Chain(checkpoint.get_chain(discard=int(BURN_IN * checkpoint.steps)))


def check_resumable(fit: Fit, path: Path) -> None:
    """Refuse a stored chain that cannot be read, or that sampled another likelihood."""
    if not path.exists():
        return
    checkpoint = Checkpoint(str(path), read_only=True)
    try:
        with checkpoint.open():  # emcee takes a file that it cannot open for an empty one
            pass
        if checkpoint.steps == 0:
            return
        last = checkpoint.get_last_sample()
    except (OSError, KeyError) as error:
        raise Refusal(f"cannot read the chain {path} ({error}): move it away to start it again") from error
    if last.coords.shape != (WALKERS, fit.start.size) or not np.allclose(
        fit.log_likelihoods(last.coords), last.log_prob, rtol=0, atol=0.1
    ):
        raise Refusal(f"the chain {path} sampled another likelihood: move it away to start it again")


def moves(mean: Array, covariance: Array) -> list[emcee.moves.Move]:
    """Differential evolution, and independent draws around the best fit, half of the time each.

    The draws cross a nearly Gaussian posterior in one step. Differential evolution needs no such luck, and
    frees a walker where the posterior is wider than they are.
    """
    # In units of the errors, which span three decades, scipy does not take the covariance for singular.
    errors = np.sqrt(np.diag(covariance))
    proposal = multivariate_t(shape=covariance / np.outer(errors, errors), df=50)

    def draw(current: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        new = proposal.rvs(len(current), random_state=random)
        return mean + errors * new, proposal.logpdf((current - mean) / errors) - proposal.logpdf(new)

    return [emcee.moves.DEMove(), emcee.moves.MHMove(draw)]


class _Sequence(FittingSequence):
    """``FittingSequence`` with its MCMC step replaced.

    lenstronomy's step offers only the stretch move, which is slow in 24 dimensions, and under MPI its
    workers keep the likelihood of the first fit that they see.
    """

    def __init__(self, best: BestFit, pool: Any) -> None:
        super().__init__(**best.fit.kwargs_sequence)
        self.best, self.pool = best, pool

    def mcmc(self, steps: int, checkpoint: Checkpoint, **_: Any) -> list[Any]:
        best, done = self.best, checkpoint.steps
        sampler = emcee.EnsembleSampler(
            WALKERS,
            best.vector.size,
            self._log_likelihoods,
            vectorize=True,
            moves=moves(best.vector, best.covariance),
            backend=checkpoint,
        )
        sampler.log_prob_fn = self._log_likelihoods  # emcee's wrapper answers Ctrl-C with a traceback
        if done:
            state = checkpoint.get_last_sample()
        else:
            random = np.random.RandomState([best.fit.seed, 1])  # not the stream that drew the noise
            state = emcee.State(best.draw(WALKERS), random_state=random.get_state())
        walk = sampler.sample(state, iterations=steps - done)
        for _state in tqdm(walk, f"{best.fit.name} chain", steps, initial=done, unit="step", mininterval=1):
            pass
        names = self.param_class.num_param()[1]
        return ["emcee", checkpoint.get_chain(flat=True), names, checkpoint.get_log_prob(flat=True)]

    def _log_likelihoods(self, vectors: Array) -> Array:
        shares = np.array_split(vectors, max(self.pool.size, 1))  # one message a worker
        return np.concatenate(list(self.pool.map(self.best.fit.log_likelihoods, shares)))
