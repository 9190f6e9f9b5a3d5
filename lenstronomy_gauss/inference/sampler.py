"""An emcee ensemble that starts from a posterior's peaks, and runs until it has converged."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import emcee
import numpy as np

from ..diagnostics import Diagnostic
from ..mixture import Array
from ..progress import progress_bar
from .best_fit import cholesky, inverse
from .chain import BURN_IN, CONVERGED_LENGTH, Chain
from .checkpoint import Checkpoint
from .draws import Curvature
from .moves import FIRST_TRAINING, Training, Transform
from .posterior import Posterior

_STRETCH = 25  # steps: convergence is tested, and the moves change, only after a multiple of this
_HIGHER = 3.0  # in ln p: a sample this far above the best fit belongs to another peak
_UPDATES = 4  # of each walker in one step, if the posterior is vectorised
_POPULATION, _WARM_UP = 400, 4  # walkers and steps
_OUTLIERS, _WIDENING = 900, 1.5
_LEAST_SHARE = 0.15  # of the first draws, for a peak that is not negligible


class Peak(NamedTuple):
    """The ``curvature`` at one of a posterior's peaks, and an estimate of its ``probability``.

    The curvature's parameters are those that the ``transform`` gives.
    """

    curvature: Curvature
    probability: float = 1.0
    transform: Transform = Transform()

    @property
    def vector(self) -> Array:
        return self.transform.backward(self.curvature.best.vector[None])[0][0]

    def draws(
        self, count: int, random: np.random.Generator, widening: float = 1
    ) -> tuple[Array, list[Diagnostic]]:
        """The curvature's draws, in the posterior's own parameters, and any diagnostic of them."""
        vectors, diagnostics = self.curvature.widened(widening).draws(count, random)
        return self.transform.backward(vectors)[0], diagnostics

    def is_start_of(self, store: Checkpoint, count: int) -> bool:
        """Whether a chain's walkers set out from here, by their first ``count`` parameters."""
        best, walkers = self.curvature.best, self.transform.forward(store.get_chain()[0])[0]
        root = cholesky(best.covariance[:count, :count])
        offsets = np.linalg.solve(root, (walkers - best.vector)[:, :count].T)
        return bool(np.median((offsets**2).sum(axis=0)) < 3 * count)


class Schedule(NamedTuple):
    """A chain of ``walkers`` that takes that many ``steps``, or fewer if it runs ``until_converged``.

    A converged chain has that ``length`` in autocorrelation times. ``progress`` is whether to show a bar, or
    its label.
    """

    walkers: int
    steps: int
    until_converged: bool = True
    seed: int = 0
    progress: bool | str = False
    length: int = CONVERGED_LENGTH


class Ensemble:
    """The walkers of a posterior with these ``peaks``, the most probable first. ``store`` holds their chain.

    ``log_probability`` is the posterior's own, perhaps shared out over a pool. If it is ``vectorised``, it
    costs much less for each row of a large array than of a small one. ``height`` is the highest
    log-probability that is known.
    """

    def __init__(
        self,
        posterior: Posterior,
        log_probability: Callable[[Array], Array],
        peaks: Sequence[Peak],
        store: Checkpoint,
        vectorised: bool = False,
        height: float = -np.inf,
    ) -> None:
        self._log_probability, self._peaks, self._store = log_probability, peaks, store
        self._curvature, self._best = peaks[0].curvature, peaks[0].curvature.best
        self._amplitudes, self._vectorised = posterior.log_amplitudes, vectorised
        self._height = max(height, *log_probability(np.array([each.vector for each in peaks])))

    def walk(self, schedule: Schedule, stop_at_peak: bool = False) -> Chain:
        """Extend the stored chain; with ``stop_at_peak``, only until it has found a higher peak."""
        store, (walkers, steps, until_converged, seed, progress, length) = self._store, schedule
        state = store.get_last_sample() if store.iteration else self._start(walkers, seed)
        first = store.unmixed
        label = progress if isinstance(progress, str) else "sampling"
        total, tested = None if until_converged else steps, 0

        @functools.lru_cache(maxsize=1)
        def trained(count: int) -> list[tuple[emcee.moves.Move, float]]:
            walked = store.get_chain()[first : first + count] if count else np.empty(0)
            return self._training.moves(self._draws, walked, _UPDATES if self._vectorised else 1)

        with progress_bar(
            None, label, total, initial=store.iteration, unit="step", disable=not progress
        ) as bar:
            while store.iteration < steps:
                if stop_at_peak and self.higher_peak() is not None:
                    break
                if until_converged and store.iteration >= max(1.05 * tested, first + FIRST_TRAINING):
                    chain, tested = self._after_burn_in(length), store.iteration
                    if chain.converged:
                        break
                    bar.set_postfix_str(chain.fault, refresh=False)
                sampler = self._sampler(state, trained(self._training.length(store.iteration - first)), store)
                count = min(_STRETCH - store.iteration % _STRETCH, steps - store.iteration)
                for _ in sampler.sample(state, iterations=count, skip_initial_state_check=True):
                    store.save()
                    bar.update()
                state = store.get_last_sample()
        return self._after_burn_in(length)

    def higher_peak(self) -> Array | None:
        """The chain's best sample, if it is well above the known peaks."""
        store = self._store
        if not store.iteration or (values := store.get_log_prob(flat=True)).max() < self._height + _HIGHER:
            return None
        return store.get_chain(flat=True)[values.argmax()]

    @functools.cached_property
    def _draws(self) -> Array:
        """Draws from which the moves learn the posterior's valleys, before the walkers have been there."""
        random = np.random.default_rng(0)
        if not self._vectorised:
            return self._curvature_draws(min(40 * self._best.vector.size, 600), random)
        # Most of the probability can lie far from the peak. Many walkers find it in fewer steps than few do.
        state = self._state(self._curvature_draws(_POPULATION, random), np.random.RandomState(0))
        for _ in range(_WARM_UP):
            move = self._training.moves(state.coords, np.empty(0), 2)[0][0]
            state = self._sampler(state, move, None).run_mcmc(state, 1, skip_initial_state_check=True)
        return state.coords

    @functools.cached_property
    def _training(self) -> Training:
        random = np.random.default_rng(1)
        outliers = self._curvature_draws(_OUTLIERS, random, _WIDENING) if self._vectorised else None
        return Training(self._curvature, self._peaks[0].transform, outliers)

    def _curvature_draws(self, count: int, random: np.random.Generator, widening: float = 1.0) -> Array:
        shares = np.array([max(peak.probability, _LEAST_SHARE) for peak in self._peaks])
        counts = np.diff(np.round(count * shares.cumsum() / shares.sum()), prepend=0).astype(int)
        pairs = zip(self._peaks, counts, strict=True)
        return np.vstack([peak.draws(own, random, widening)[0] for peak, own in pairs if own])

    def _sampler(self, state: emcee.State, chosen: object, store: Checkpoint | None) -> emcee.EnsembleSampler:
        sampler = emcee.EnsembleSampler(
            *state.coords.shape, self._log_probability, moves=chosen, backend=store, vectorize=True
        )
        sampler.log_prob_fn = self._log_probability  # emcee's wrapper answers Ctrl-C with a traceback
        return sampler

    def _after_burn_in(self, length: int) -> Chain:
        steps, names = self._store.iteration, self._best.names
        first = self._store.unmixed if self._store.unmixed < steps else 0
        burn_in = first + int(BURN_IN * (steps - first))
        samples = self._store.get_chain(discard=burn_in)
        shown = len(names) - self._amplitudes
        light = Chain(samples[..., shown:], names[shown:], _length=length) if self._amplitudes else None
        return Chain(samples[..., :shown], names[:shown], light, _length=length, _burn_in=burn_in)

    def _start(self, walkers: int, seed: int) -> emcee.State:
        """Walkers around the peaks, or where an earlier chain left them."""
        random, earlier = np.random.default_rng(seed), self._store.earlier_walkers
        if earlier is not None:
            vectors = self._continued(earlier, random)
        elif self._vectorised:
            vectors = random.choice(self._draws, walkers, replace=walkers > _POPULATION)
        else:
            vectors = self._curvature_draws(walkers, random)
        return self._state(
            vectors, np.random.RandomState([seed, 1])
        )  # a mock's noise often has the seed alone

    def _state(self, vectors: Array, stream: np.random.RandomState) -> emcee.State:
        """Walkers at these vectors. One so improbable that it would stay behind is moved toward the peak."""
        values, peak = self._log_probability(vectors), self._peaks[0].vector
        for _ in range(30):
            if not (low := values < self._height - 10 - 2 * peak.size).any():
                return emcee.State(vectors, values, random_state=stream.get_state())
            vectors[low] = peak + 0.7 * (vectors[low] - peak)
            values[low] = self._log_probability(vectors[low])
        raise ValueError("the walkers cannot start: the likelihood drops abruptly right beside the best fit")

    def _continued(self, earlier: Array, random: np.random.Generator) -> Array:
        """Those walkers, each with a draw of the parameters that it lacks, given those that it has."""
        covariance, known = self._best.covariance, earlier.shape[1]
        straight = self._curvature.gaussian(len(earlier), random)
        straight += (earlier - straight[:, :known]) @ inverse(covariance[:known, :known]) @ covariance[:known]
        vectors = self._curvature.straightening.backward(straight)
        vectors[:, :known] = earlier
        return np.where(np.isfinite(vectors), vectors, self._best.vector)
