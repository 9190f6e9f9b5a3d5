"""lenstronomy's ``FittingSequence``, with five more steps."""

import dataclasses
import functools
import inspect
import numbers
import os
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ....decomposition.transform import checked_integer
from ....diagnostics import Diagnostic, warn
from ....files import Refusal
from ....inference.chain import CONVERGED_LENGTH
from ....inference.checkpoint import open_checkpoint
from ....inference.draws import Curvature
from ....inference.sampler import Peak, Schedule
from ....mixture import Array
from ..likelihood.posterior import FitPosterior
from ..likelihood.source_posterior import SourcePosterior
from ..surrogate.surrogate import Anchor, surrogate_of
from . import plot
from .descent import find_peak
from .mpi import briefed_mpi_workers, workers
from .result import Result
from .sampling import explore, explore_surrogate, log_probabilities, peaks_of
from .source_steps import SourceSteps
from .state import with_diagnostics

_OUR_STEPS = ("least_squares", "follow_light", "sample", "find_lens", "free_source")
_ENSEMBLES = ("MCMC", "emcee", "zeus")
_SAMPLERS = (*_ENSEMBLES, "Cobaya", "dynesty", "dyPolyChord", "MultiNest", "nested_sampling", "Nautilus")
_OUTDATED_BY_A_CHAIN = ("poor_approximation", "iteration_limit", "stalled", "not_converged", "higher_peak")
_ITERATIONS = 300
# A chain's length in autocorrelation times, and how many of its draws the exact likelihood weights.
_FULL, _QUICK = (CONVERGED_LENGTH, 400), (15, 160)
_MOST_WALKERS = 5000  # differential evolution lists every pair of them

plot.install()


def _of_the_model(diagnostics: Sequence[Diagnostic]) -> list[Diagnostic]:
    """The diagnostics of the model itself, and not of the descent or the chain that led to it."""
    return [each for each in diagnostics if each.code not in _OUTDATED_BY_A_CHAIN]


class FittingSequence(SourceSteps):
    """lenstronomy's class, with its arguments and steps, and five more steps.

    They are ``find_lens``, ``free_source``, ``follow_light``, ``least_squares`` and ``sample``, whose options
    are the arguments of the methods of those names. ``custom_logL_addition`` may be a list of terms.

    Parameters
    ----------
    kwargs_data_joint, kwargs_model, kwargs_constraints, kwargs_likelihood, kwargs_params
        lenstronomy's five dictionaries. `parameter_lists` writes the entries of the last.
    mpi
        Whether to share the work among MPI ranks.
    verbose
        Whether to print each step's results.

    Attributes
    ----------
    chain
        The `~.Chain` of the last ``sample`` step; None before one.
    report
        What `fit_lens` found, as in its ``summary.json``; None in any other fit.
    """

    report: dict[str, Any] | None = None

    def fit_sequence(self, fitting_list: Sequence[Any]) -> list[Any]:
        """Run a list of steps, each ``[name, options]``, and return lenstronomy's list of their outputs."""
        steps = [(step[0], dict(step[1] or {})) for step in fitting_list]
        for name, options in steps:  # a mistake in the last step must not cost the first ones
            if name in _OUR_STEPS:
                try:
                    inspect.signature(getattr(self, name)).bind(**options)
                except TypeError as error:
                    raise TypeError(f"the step {name!r} {error}") from None
        outputs = []
        for name, options in steps:
            if name in _OUR_STEPS:
                outputs.append(getattr(self, name)(**options))
            else:
                outputs += self._their_step(name, options)
        return outputs

    @property
    def covariance(self) -> Array | None:
        """The covariance from the curvature at the best fit; None unless the last fit was by least squares.

        It has lenstronomy's parameters in their order, then those that were given as priors. The light's
        amplitudes are marginalised. No error exceeds that of a flat distribution between the limits.
        """
        result = self._current()
        return None if result is None or result.sampled else result.covariance

    def draws(self, count: int = 1000, seed: int = 0) -> list[dict[str, Any]]:
        """Parameter lists like ``best_fit()``'s, from the last step's chain or else its curvature.

        The draws of a free source's chain are resampled by their importance weights, so some are repeated.
        Stars that follow a light have each draw's own, as ``kwargs_light`` in their entry of ``kwargs_lens``.

        Parameters
        ----------
        count
            How many to draw.
        seed
            The seed of the random draws.
        """
        if (result := self._current()) is None:
            raise ValueError("draws needs the last fit to be a least_squares, follow_light or sample step")
        count, random = checked_integer("count", count, 1, 10**7), np.random.default_rng(seed)
        chain, found = self.chain if result.sampled else None, list[Diagnostic]()
        with threadpool_limits(1):
            if result.frozen_light is not None:
                vectors = result.frozen_light.draws(result.best, chain, count, random)
            elif chain is not None:
                vectors = chain._draws(count, random)
            else:
                vectors, found = self._laplace(result).draws(count, random)
        warn(*found)
        param = self._parameters(joint=result.frozen_light is None)
        return [
            with_diagnostics(param.args2kwargs(vector), [*result.diagnostics, *found]) for vector in vectors
        ]

    def least_squares(self, max_iterations: int = _ITERATIONS, progress: bool = True) -> list[Any]:
        """Move to the nearest maximum of the posterior inside the limits, and keep its covariance.

        Stars that `follow_light` has linked go on following. Warns of a bad fit, a bound or an early stop.
        Ctrl-C leaves the best point so far. Returns ``["least_squares", kwargs_result, names, covariance]``.

        Parameters
        ----------
        max_iterations
            The most iterations to take.
        progress
            Whether to show a progress bar, which appears after two seconds.
        """
        return self._descend("least_squares", False, max_iterations, progress)

    def follow_light(
        self,
        lens_index: int | None = None,
        light_indexes: Sequence[int] | None = None,
        band: int = 0,
        search: Sequence[Any] = (),
        max_rounds: int = 40,
        max_iterations: int = _ITERATIONS,
        progress: bool = True,
    ) -> list[Any]:
        """Make STARS_GAUSS_DEC follow the lens light from now on, and fit light and mass together.

        The best light goes into ``kwargs_model``, in place. Returns what `least_squares` does.

        Parameters
        ----------
        lens_index
            The index of the stars in the lens model list, if it has several STARS_GAUSS_DEC.
        light_indexes, band
            The lens light models to follow, and the band that gives their amplitudes. By default all
            but the sky, in the first band. Leave neighbours out.
        search
            Steps that find the basin before the least squares, such as ``[["PSO", {...}]]``.
        max_rounds
            Has no effect, since one descent fits everything.
        max_iterations, progress
            As in `least_squares`.
        """
        checked_integer("max_rounds", max_rounds, 1, 1000)
        with threadpool_limits(1):
            new_light = self._link(lens_index, band, light_indexes)
        self.fit_sequence(search)
        return self._descend("follow_light", new_light, max_iterations, progress)

    def sample(
        self,
        n_steps: int | None = None,
        max_steps: int = 20_000,
        n_walkers: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        threadCount: int = 1,
        seed: int = 0,
        progress: bool | str = True,
    ) -> list[Any]:
        """Sample the posterior around the least-squares fit, which is made first if the state is not one.

        Warns of a bad fit, and if the chain has not converged. Returns ``["emcee", samples, names,
        log_probabilities]``, as lenstronomy's step does, without the first fifth of the steps. The columns
        are those of `covariance`. A free source's samples are those of a surrogate: take `draws`, which the
        exact likelihood has weighted.

        Parameters
        ----------
        n_steps, max_steps
            The chain's whole length. By default it runs until it has converged, or for ``max_steps``.
        n_walkers
            By default, two more than twice the parameters of `covariance`, and at least 24. At most 5,000.
        checkpoint
            A file to keep the chain in, and to resume it from.
        threadCount
            The number of processes. Under MPI, the ranks are used instead.
        seed
            The seed of the walkers' start and moves.
        progress
            Whether to show a progress bar, or its label.
        """
        return self._sample(n_steps, max_steps, n_walkers, checkpoint, threadCount, seed, progress)[0]

    def _sample(
        self,
        n_steps: int | None = None,
        max_steps: int = 20_000,
        n_walkers: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        processes: int = 1,
        seed: int = 0,
        progress: bool | str = True,
        quick: bool = False,
        same_settings: bool = False,
    ) -> tuple[list[Any], list[Any]]:
        """The output of `sample`, and the likelihood's terms as the chain evaluated them."""
        name, steps = ("max_steps", max_steps) if n_steps is None else ("n_steps", n_steps)
        steps, own = checked_integer(name, steps, 1, 10**9), self.param_class.num_param()[0]
        count = own + len(self._named_values())
        walkers = max(2 * count + 2, 24) if n_walkers is None else n_walkers
        walkers = checked_integer("n_walkers", walkers, max(2 * count, 4), max(2 * count + 2, _MOST_WALKERS))
        processes = min(checked_integer("threadCount", processes, 1, 10**4), walkers // 2)
        if not (isinstance(seed, numbers.Integral) and 0 <= seed < 2**32):
            raise ValueError(f"seed must be an integer from 0 to 2**32 - 1, got {seed!r}")
        length, draws = _QUICK if quick else _FULL
        with workers(processes, self._mpi) as pool, open_checkpoint(checkpoint) as store:
            store.same_settings = same_settings
            if store.iteration and n_walkers not in (None, store.nwalkers):
                raise Refusal(f"the chain {checkpoint} has {store.nwalkers} walkers, not {n_walkers}")
            walkers = store.nwalkers if store.iteration else walkers
            schedule = Schedule(walkers, steps, n_steps is None, seed, progress, length)
            if (result := self._current()) is None or result.frozen_light is not None:
                result = self._peak("least_squares", False, _ITERATIONS, bool(progress))
            if isinstance(posterior := self._posterior(), SourcePosterior):
                anchor = Anchor.about(result.best)
                chain, peak, posterior = explore_surrogate(posterior, anchor, store, pool, schedule, draws)
                _, at_peak = find_peak(posterior, peak.vector, False, 1, None, lambda _: None)
                found = self._with_search_diagnostics(at_peak)
                warn(*_of_the_model(found))
            else:
                warn(*store.bind(posterior, posterior.formerly_sampled))
                peaks = functools.partial(self._peaks_near, posterior, bool(progress))
                chain, _ = explore(posterior, result.best.vector, peaks, store, pool, schedule)
                found = (result := self._result or result).diagnostics
            values = log_probabilities(chain, store)
        of_the_chain = *chain.diagnostics, *chain.importance_diagnostics
        self.chain = dataclasses.replace(chain, diagnostics=(*_of_the_model(found), *of_the_chain))
        sentence = f"the chain has not converged: {chain.fault}"
        unconverged = [] if chain.converged else [Diagnostic("not_converged", sentence)]
        samples = chain.vectors[:, :count].copy()
        self._adopt(posterior, chain.vectors[values.argmax()])
        diagnostics = (*self.chain.diagnostics, *unconverged)
        self._result = result._replace(state=self._vector(), sampled=True, diagnostics=diagnostics)
        self._mcmc_init_samples = samples[:, :own]
        if self._verbose:
            print(self.chain)
        warn(*of_the_chain, *unconverged)
        return ["emcee", samples, list(chain.names), values], posterior.likelihood.terms

    def _peaks_near(self, posterior: FitPosterior, progress: bool, start: Array) -> list[Peak]:
        """The least-squares peak: the last one if it is at ``start``, or else the nearest to there."""
        if (result := self._result) is None or start is not result.best.vector:
            self._adopt(posterior, start)
            result = self._peak("least_squares", False, _ITERATIONS, progress)
        warn(*_of_the_model(result.diagnostics))  # before the wait
        return [Peak(Curvature(posterior, result.best))]

    def _descend(self, step: str, new_light: bool, max_iterations: int, progress: bool) -> list[Any]:
        return self._output(step, self._peak(step, new_light, max_iterations, progress))

    def _laplace(self, result: Result) -> Peak:
        """The Laplace approximation, which gives the draws of a fit that has no chain."""
        if isinstance(exact := self._posterior(), SourcePosterior):
            return peaks_of(surrogate_of(exact, Anchor.about(result.best)), result.best.vector)[0]
        return Peak(Curvature(exact, result.best))

    def _their_step(self, name: str, options: dict[str, Any]) -> list[Any]:
        """Run one of lenstronomy's own steps. Its walkers start from our covariance, if there is one."""
        if name in _SAMPLERS and (named := self._named_values()):
            warn(Diagnostic("held_parameters", f"the step {name!r} holds {', '.join(named)} fixed"))
        result = self._current()
        if name in _ENSEMBLES and options.get("init_samples") is None and result and not result.sampled:
            random, own = np.random.default_rng(np.random.randint(2**31)), self.param_class.num_param()[0]
            if result.frozen_light is None:
                drawn = Curvature(self._posterior(), result.best).gaussian(20_000, random)
                options["init_samples"] = drawn[:, :own]
            else:
                options["init_samples"] = result.frozen_light.draws(result.best, None, 20_000, random)
        pooled = self._mpi and name in ("PSO", *_ENSEMBLES)
        try:
            with briefed_mpi_workers(self.likelihood_class) if pooled else nullcontext():
                outputs = super().fit_sequence([[name, options]])
        except ValueError as error:
            if f"fitting_sequence {name} " not in str(error):
                raise
            raise ValueError(f"{error}. lenstronomy_gauss adds {', '.join(map(repr, _OUR_STEPS))}") from None
        if self._sources and name in ("PSO", "SIMPLEX", *_SAMPLERS):
            self._show_solution(posterior := self._source_posterior(), self._start(posterior))
        return outputs
