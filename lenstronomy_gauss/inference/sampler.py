"""An emcee ensemble that starts from a best fit, and runs until it has converged."""

import functools
from collections.abc import Callable

import emcee
import numpy as np
from tqdm import tqdm

from ..mixture import Array
from .chain import BURN_IN, Chain
from .checkpoint import Checkpoint
from .least_squares import BestFit
from .moves import FIRST_TRAINING, moves, training_length

_STRETCH = 25  # steps: the chain is judged, and the moves change, only after a multiple of this
_HIGHER = 3.0  # in ln L: a sample this far above the best fit belongs to another peak


def walk(
    log_likelihoods: Callable[[Array], Array],
    best: BestFit,
    store: Checkpoint,
    walkers: int,
    steps: int,
    until_converged: bool,
    seed: int,
    progress: bool | str,
) -> Chain:
    """Extend the chain in ``store`` to ``steps`` steps, or with ``until_converged``, until it has.

    Such a run also stops when it has found a higher peak than ``best``.
    """
    peak = log_likelihoods(best.vector[None])[0]
    state = store.get_last_sample() if store.iteration else _start(log_likelihoods, best, peak, walkers, seed)
    label = progress if isinstance(progress, str) else "sampling"
    total, judged = None if until_converged else steps, 0

    @functools.lru_cache(maxsize=1)
    def learnt(length: int) -> list[emcee.moves.Move]:
        return moves(best, store.get_chain()[:length] if length else np.empty(0))

    with tqdm(None, label, total, initial=store.iteration, unit="step", disable=not progress) as bar:
        while store.iteration < steps:
            if until_converged and higher_peak(store, peak) is not None:
                break
            if until_converged and store.iteration >= max(1.05 * judged, FIRST_TRAINING):
                chain, judged = _after_burn_in(store, best), store.iteration
                if chain.converged:
                    break
                bar.set_postfix_str(chain.fault)
            sampler = emcee.EnsembleSampler(
                *state.coords.shape,
                log_likelihoods,
                moves=learnt(training_length(store.iteration)),
                backend=store,
                vectorize=True,
            )
            sampler.log_prob_fn = log_likelihoods  # emcee's wrapper answers Ctrl-C with a traceback
            count = min(_STRETCH - store.iteration % _STRETCH, steps - store.iteration)
            for _ in sampler.sample(state, iterations=count, skip_initial_state_check=True):
                store.save()
                bar.update()
            state = store.get_last_sample()
    return _after_burn_in(store, best)


def higher_peak(store: Checkpoint, peak: float) -> Array | None:
    """The chain's best sample, if its log-likelihood is well above ``peak``."""
    if not store.iteration or (values := store.get_log_prob(flat=True)).max() < peak + _HIGHER:
        return None
    return store.get_chain(flat=True)[values.argmax()]


def started_at(store: Checkpoint, best: BestFit) -> bool:
    """Whether the walkers set out from this peak."""
    offsets = np.linalg.solve(best.root, (store.get_chain()[0] - best.vector).T)
    return bool(np.median((offsets**2).sum(axis=0)) < 3 * best.vector.size)


def _after_burn_in(store: Checkpoint, best: BestFit) -> Chain:
    return Chain(store.get_chain(discard=int(BURN_IN * store.iteration)), best.names)


def _start(
    log_likelihoods: Callable[[Array], Array], best: BestFit, peak: float, walkers: int, seed: int
) -> emcee.State:
    """Walkers drawn around the best fit, none of them so far down that it would stay behind."""
    random = np.random.default_rng(seed)
    vectors = best.draw(walkers, random)
    values = log_likelihoods(vectors)
    for _ in range(30):
        if not (low := values < peak - 10 - 2 * best.vector.size).any():
            stream = np.random.RandomState([seed, 1])  # a mock's noise is often drawn from the seed alone
            return emcee.State(vectors, values, random_state=stream.get_state())
        vectors[low] = best.vector + 0.7 * (vectors[low] - best.vector)
        values[low] = log_likelihoods(vectors[low])
    raise ValueError("the walkers cannot start: the likelihood falls off a cliff right beside the best fit")
