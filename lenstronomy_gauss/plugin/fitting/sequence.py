"""lenstronomy's ``FittingSequence``, with three more steps."""

import inspect
import numbers
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from lenstronomy.Workflow import fitting_sequence
from threadpoolctl import threadpool_limits

from ...decomposition.transform import checked_integer
from ...inference.chain import Chain
from ...inference.checkpoint import Checkpoint, open_checkpoint
from ...inference.least_squares import BestFit, Maximum
from ...inference.pool import spread
from ...inference.sampler import higher_peak, started_at, walk
from ...mixture import Array
from ...units import takes_quantities
from .feedback import Feedback
from .likelihood import Likelihood, terms
from .mpi import briefed_mpi_workers, workers
from .settling import settle
from .stars import Given, Link, Stars, stars_index

_OUR_STEPS = ("least_squares", "follow_light", "sample")
_ENSEMBLES = ("MCMC", "emcee", "zeus")
_POOLED = ("PSO", *_ENSEMBLES)
_PARTS = {
    "lens_model": "kwargs_lens",
    "source_model": "kwargs_source",
    "lens_light_model": "kwargs_lens_light",
    "point_source_model": "kwargs_ps",
    "special": "kwargs_special",
    "extinction_model": "kwargs_extinction",
    "tracer_source_model": "kwargs_tracer_source",
}
_ITERATIONS, _ROUNDS = 300, 40
_MOST_WALKERS = 5000  # differential evolution lists every pair of them


class FittingSequence(fitting_sequence.FittingSequence):
    """lenstronomy's class, with its arguments and steps, and three more steps.

    The options of ``["least_squares", {}]``, ``["follow_light", {}]`` and ``["sample", {}]`` are the
    arguments of the methods of those names. ``custom_logL_addition`` may be a list of terms.

    Attributes
    ----------
    chain
        The last ``sample`` step's walk, with ``autocorrelation_times``, ``effective_sizes`` and
        ``converged``; None before one.
    """

    chain: Chain | None = None
    _best: BestFit | None = None
    _feedback: Feedback | None = None
    _given: Given | None = None
    _links: tuple[Link, ...] = ()
    _sampled_best: Array | None = None  # where the last chain left the state

    __init__ = takes_quantities(fitting_sequence.FittingSequence.__init__)

    def fit_sequence(self, fitting_list: Sequence[Any]) -> list[Any]:
        """Run the steps, and return lenstronomy's list of their outputs."""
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
    def kwargs_model(self) -> dict[str, Any]:
        """The model as it is now, with the light that ``follow_light`` has frozen."""
        return self._updateManager.kwargs_model

    @property
    def likelihood_class(self) -> Likelihood:
        """lenstronomy's likelihood for the present settings."""
        options = self._updateManager.kwargs_likelihood
        return Likelihood(self.kwargs_data_joint, self.kwargs_model, self.param_class, **options)

    @property
    def covariance(self) -> Array | None:
        """Of the sampled parameters, from the curvature; None unless the last fit was by least squares."""
        if (best := self._current_best()) is None:
            return None
        return best.covariance if self._feedback is None else self._feedback.covariance(best.covariance)

    def draws(self, count: int = 1000, seed: int = 0) -> list[dict[str, Any]]:
        """Parameter lists like ``best_fit()``'s, from the last step's chain or else its covariance."""
        random, best, feedback = np.random.default_rng(seed), self._best, self._feedback
        from_chain = self._is_state(self._sampled_best)
        if best is None or not (from_chain or self._current_best()):
            raise ValueError("draws needs the last fit to be a least_squares, follow_light or sample step")

        def propose(size: int) -> Array:
            if from_chain and self.chain is not None:
                samples = self.chain.samples.reshape(-1, best.vector.size)
                vectors = random.choice(samples, size, replace=size > len(samples))
            else:
                vectors = best.draw(size, random)
            middle = vectors.mean(axis=0)
            return vectors if feedback is None else middle + feedback.spread(vectors - middle, random)

        param = self.param_class
        return [
            param.args2kwargs(vector)
            for vector in best.inside(checked_integer("count", count, 1, 10**7), propose)
        ]

    def least_squares(self, max_iterations: int = _ITERATIONS) -> list[Any]:
        """Move to the nearest maximum of the likelihood inside the limits, and keep its covariance.

        Stars that `follow_light` has linked go on following. Warns if it stops on a bound or early.
        Returns ``["least_squares", kwargs_result, names, covariance]``.
        """
        fitted = self.likelihood_class.bands if self._links else ()
        self._keep_links(lambda link: link.band in fitted, "its band is no longer fitted")
        if not self._links:
            return self._report("least_squares", self._maximise(max_iterations))
        with threadpool_limits(1):
            return self._report("least_squares", self._settle(_ROUNDS, max_iterations))

    def follow_light(
        self,
        lens_index: int | None = None,
        light_indexes: Sequence[int] | None = None,
        band: int = 0,
        search: Sequence[Any] = (),
        max_rounds: int = _ROUNDS,
        max_iterations: int = _ITERATIONS,
    ) -> list[Any]:
        """Freeze the fitted lens light, non-negative, into STARS_GAUSS_DEC, and refit until it settles.

        The light goes into ``kwargs_model``, in place. Returns what `least_squares` does.

        Parameters
        ----------
        lens_index
            Which entry of the lens model list, if it has several such stars.
        light_indexes, band
            Which lens light models, as fitted to which band. By default all but the sky, in the first.
        search
            Steps that find the basin before the first least squares, such as ``[["PSO", {...}]]``.
        max_rounds, max_iterations
            How often the light may be frozen, and the limit of each least squares.
        """
        link = Link(stars_index(self.kwargs_model, lens_index), band, light_indexes)
        rounds = checked_integer("max_rounds", max_rounds, 1, 1000)
        manager = self._updateManager
        if self._given is None:  # another fit may share the user's dictionaries
            self._given = Given(manager.kwargs_model, manager.kwargs_likelihood)
            manager.kwargs_model, manager.kwargs_likelihood = map(dict, self._given)
        stars = self._stars([link])
        fresh = not stars.has_light(link.lens_index)
        additions = terms(self._updateManager.kwargs_likelihood.get("custom_logL_addition"))
        if not fresh and not all(hasattr(term, "residuals") for term in additions):
            warnings.warn(
                "a KinematicLikelihood inside a function of your own would keep the stars' old light: "
                "give it to custom_logL_addition itself, in a list with your other terms",
                stacklevel=2,
            )
        with threadpool_limits(1):
            if fresh:
                stars.start(self.likelihood_class, self._vector(), lensed=False)
                stars.start(self.likelihood_class, self._vector())
            self.fit_sequence(search)
            if fresh:
                self._hold_light_and_fit(max_iterations)
            else:
                self._maximise(max_iterations)
            stars.start(self.likelihood_class, self._vector())
            self._links = (*(each for each in self._links if each.lens_index != link.lens_index), link)
            maximum = self._settle(rounds, max_iterations)
            maximum.doubts += stars.doubts(maximum.likelihood, maximum.best.vector)
        return self._report("follow_light", maximum)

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

        Warns if the chain has not converged. Returns ``["emcee", samples, names, log_likelihoods]``, as
        lenstronomy's step does, without the first fifth of the steps.

        Parameters
        ----------
        n_steps, max_steps
            The chain's whole length. By default it runs until it has converged, or for ``max_steps``.
        n_walkers
            By default, two more than twice the parameters, and at least 24.
        checkpoint
            A file to keep the chain in, and to resume it from.
        threadCount
            The number of processes. Under MPI, the ranks are used instead.
        seed
            Of the walkers' start and moves.
        progress
            Whether to show a progress bar, or its label.
        """
        steps = checked_integer(
            *(("max_steps", max_steps) if n_steps is None else ("n_steps", n_steps)), 1, 10**9
        )
        count = self.param_class.num_param()[0]
        walkers = max(2 * count + 2, 24) if n_walkers is None else n_walkers
        walkers = checked_integer("n_walkers", walkers, max(2 * count, 4), max(2 * count + 2, _MOST_WALKERS))
        processes = min(checked_integer("threadCount", threadCount, 1, 10**4), walkers // 2)
        if not (isinstance(seed, numbers.Integral) and 0 <= seed < 2**32):
            raise ValueError(f"seed must be an integer from 0 to 2**32 - 1, got {seed!r}")
        with workers(processes, self._mpi) as pool, open_checkpoint(checkpoint) as store:
            if store.iteration and n_walkers not in (None, store.nwalkers):
                raise ValueError(f"the chain {checkpoint} has {store.nwalkers} walkers, not {n_walkers}")
            if not (self._current_best() or (self._best and self._is_state(self._sampled_best))):
                self.least_squares()
            likelihood = self.likelihood_class
            store.bind(likelihood)
            evaluate = spread(likelihood, pool)
            while True:
                best = self._best
                assert best is not None
                chain = walk(evaluate, best, store, walkers, steps, n_steps is None, seed, progress)
                higher = higher_peak(store, likelihood.logL(best.vector))
                if higher is None or n_steps is not None:
                    break
                self._climb(higher, store)
        samples = chain.samples.reshape(-1, count)
        values = store.get_log_prob()[-len(chain.samples) :].ravel()
        self._update_state(samples[values.argmax()])
        self.chain, self._sampled_best, self._mcmc_init_samples = chain, self._vector(), samples
        if self._verbose:
            print(chain)
        if higher is not None:
            warnings.warn(
                "the chain has found a higher peak than the best fit that it started from", stacklevel=2
            )
        if not chain.converged:
            warnings.warn(f"the chain has not converged: {chain.fault}. Do not quote it", stacklevel=2)
        return ["emcee", samples, list(chain.names), values]

    @takes_quantities
    def update_settings(
        self,
        kwargs_model: dict[str, Any] | None = None,
        kwargs_constraints: dict[str, Any] | None = None,
        kwargs_likelihood: dict[str, Any] | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """lenstronomy's step. It outdates the covariance."""
        old, new = self.kwargs_model, {**self.kwargs_model, **(kwargs_model or {})}
        self._best = None
        self._keep_links(lambda link: link.survives(old, new), "it or that light is another model now")
        if self._given is not None:
            self._given.kwargs_model.update(kwargs_model or {})
            self._given.kwargs_likelihood.update(kwargs_likelihood or {})
        return super().update_settings(kwargs_model, kwargs_constraints, kwargs_likelihood, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        manager = self._updateManager
        fixed = dict(zip(_PARTS.values(), manager.fixed_kwargs, strict=True))
        lists = (manager.init_kwargs, manager.sigma_kwargs, fixed, manager.lower_kwargs, manager.upper_kwargs)
        params = {part: [each[key] for each in lists] for part, key in _PARTS.items()}
        settings = (manager.kwargs_model, manager.kwargs_constraints, manager.kwargs_likelihood, params)
        progress = {
            "state": manager.parameter_state,
            "best": self._best and vars(self._best),
            "feedback": self._feedback and tuple(self._feedback),
            "given": self._given and tuple(self._given),
            "links": [tuple(link) for link in self._links],
            "chain": self.chain and (self.chain.samples, self.chain.names, self._sampled_best),
        }
        return type(self), (self.kwargs_data_joint, *settings, self._mpi, self._verbose), progress

    def __setstate__(self, progress: dict[str, Any]) -> None:
        self.update_state(progress["state"])
        self._best = progress["best"] and BestFit(**progress["best"])
        self._feedback = progress["feedback"] and Feedback(*progress["feedback"])
        self._given = progress["given"] and Given(*progress["given"])
        self._links = tuple(Link(*link) for link in progress["links"])
        if progress["chain"]:
            samples, names, self._sampled_best = progress["chain"]
            self.chain = Chain(samples, names)

    def _climb(self, vector: Array, store: Checkpoint) -> None:
        """Move the best fit to a higher peak. Walkers would take very long to follow, so they start again."""
        self._update_state(vector)
        self._report("least_squares", self._maximise(_ITERATIONS))
        assert self._best is not None
        if not started_at(store, self._best):  # as a resumed chain may have
            warnings.warn(
                f"after {store.iteration} steps the chain found a higher peak, and starts again there. "
                "Any frozen light is still that of the lower one. Fit from several starts",
                stacklevel=3,
            )
            store.discard()

    def _their_step(self, name: str, options: dict[str, Any]) -> list[Any]:
        if name in _ENSEMBLES and options.get("init_samples") is None and (best := self._current_best()):
            options["init_samples"] = best.draw(20_000, np.random.default_rng(np.random.randint(2**31)))
        if name not in ("restart", "set_param_value", "SIMPLEX", *_POOLED):  # it may change the likelihood
            self._best = None
        try:
            with (
                briefed_mpi_workers(self.likelihood_class) if self._mpi and name in _POOLED else nullcontext()
            ):
                return super().fit_sequence([[name, options]])
        except ValueError as error:
            if f"fitting_sequence {name} " not in str(error):
                raise
            raise ValueError(f"{error}. lenstronomy_gauss adds {', '.join(map(repr, _OUR_STEPS))}") from None

    def _vector(self) -> Array:
        return self.param_class.kwargs2args(**self._updateManager.parameter_state)

    def _is_state(self, vector: Array | None) -> bool:
        state = self._vector()
        return vector is not None and vector.shape == state.shape and np.allclose(vector, state, 1e-10, 1e-13)

    def _current_best(self) -> BestFit | None:
        return self._best if self._best and self._is_state(self._best.vector) else None

    def _maximise(self, max_iterations: int) -> Maximum:
        iterations = checked_integer("max_iterations", max_iterations, 1, 10**6)
        self._updateManager.check_initial_state()
        with threadpool_limits(1):
            likelihood, start = self.likelihood_class, self._vector()
            if (smooth := likelihood.without_poles()) is not None:
                start = Maximum(smooth, start, iterations).best.vector
            maximum = Maximum(likelihood, start, iterations)
        self._update_state(maximum.best.vector)
        self._best, self._feedback, self._sampled_best = maximum.best, None, None
        return maximum

    def _report(self, step: str, maximum: Maximum) -> list[Any]:
        if self._links:
            with threadpool_limits(1):
                self._feedback = Feedback.of(self._stars(), maximum)
        if self._verbose:
            residuals = maximum.residuals
            print(f"{step}: chi2 = {residuals @ residuals:.1f} for {residuals.size} residuals")
        for doubt in maximum.doubts:
            warnings.warn(doubt, stacklevel=3)
        return [step, self.best_fit(), list(maximum.best.names), self.covariance]

    def _stars(self, links: Sequence[Link] = ()) -> Stars:
        assert self._given is not None
        return Stars(links or self._links, self._updateManager, self._given, lambda: self.likelihood_class)

    def _keep_links(self, keep: Callable[[Link], bool], cause: str) -> None:
        for link in self._links:
            if not keep(link):
                message = f"lens model {link.lens_index} no longer follows the fitted light, since {cause}"
                warnings.warn(message, stacklevel=3)
        self._links = tuple(filter(keep, self._links))

    def _hold_light_and_fit(self, max_iterations: int) -> None:
        """Fit all but the lens light's shape: while the lens model is poor, free light takes up the arcs."""
        manager = self._updateManager
        fixed, shapes = manager._lens_light_fixed, manager.parameter_state["kwargs_lens_light"]
        manager._lens_light_fixed = [{**shape, **own} for shape, own in zip(shapes, fixed, strict=True)]
        try:
            if self.param_class.num_param()[0]:
                self._maximise(max_iterations)
        finally:
            manager._lens_light_fixed = fixed

    def _settle(self, rounds: int, max_iterations: int) -> Maximum:
        return settle(self._stars(), lambda: self._maximise(max_iterations), rounds)
