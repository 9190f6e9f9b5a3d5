"""A chain after its burn-in, and whether it can be trusted."""

import functools
from dataclasses import dataclass, field
from typing import Any

import emcee
import numpy as np

from ..diagnostics import Diagnostic, printed
from ..mixture import Array
from .importance import WeightedDraws

BURN_IN = 0.2  # the fraction of a run that is discarded
CONVERGED_LENGTH = 50  # autocorrelation times: emcee's condition for trusting its estimate of them
POOR_ESS = 0.35  # the effective sample size, over the number of weighted draws
_SPREADING = 3.5  # in sigma
_DISAGREEMENT = 1.05  # in R-hat: walkers that mix give 1.01 at that length, and 1.03 at 15


@dataclass(frozen=True, eq=False)
class Chain:
    """The samples of an ensemble of walkers. Printing it gives its convergence diagnostics.

    Attributes
    ----------
    samples
        Indexed by step, walker and parameter.
    names
        lenstronomy's name for each of its parameters, then those that were given as priors.
    light
        The chain of the logarithms of the light's amplitudes, if stars follow it. It too must converge.
    diagnostics
        The reasons not to trust the peak that it explored.
    borne_out
        Another name for `importance_ess`.
    """

    samples: Array
    names: list[str]
    light: "Chain | None" = None
    diagnostics: tuple[Diagnostic, ...] = ()
    borne_out: tuple[float, int] | None = None
    _weighted: WeightedDraws | None = field(default=None, repr=False)
    _length: int = field(default=CONVERGED_LENGTH, repr=False)  # that it needs, in autocorrelation times
    _burn_in: int = field(default=0, repr=False)  # the steps before its samples

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.samples, self.names, self.light, self.diagnostics, self.borne_out
        weighted = self._weighted and tuple(self._weighted)
        return Chain, arguments, {"_weighted": weighted, "_length": self._length, "_burn_in": self._burn_in}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _weighted=state["_weighted"] and WeightedDraws(*state["_weighted"]))

    @property
    def importance_ess(self) -> tuple[float, int] | None:
        """The effective sample size of the draws that the exact likelihood has weighted, and their number.

        It is None unless the chain ran on a surrogate, as that of a free source does.
        """
        return self.borne_out

    def _draws(self, count: int, random: np.random.Generator) -> Array:
        """Vectors from the exact posterior."""
        if self._weighted is not None:
            return self._weighted.resampled(count, random)
        return random.choice(self.vectors, count, replace=count > len(self.vectors))

    @functools.cached_property
    def vectors(self) -> Array:
        """Every sample in a row, with its light."""
        whole = (
            self.samples if self.light is None else np.concatenate([self.samples, self.light.samples], axis=2)
        )
        return whole.reshape(-1, whole.shape[2])

    def vector_of(self, row: Array) -> Array | None:
        """The sample, with its light, that begins with these numbers."""
        first, order = self._by_first
        for index in order[np.searchsorted(first, row[0]) : np.searchsorted(first, row[0], "right")]:
            if np.array_equal(self.vectors[index, : len(row)], row):
                return self.vectors[index]
        return None

    @functools.cached_property
    def _by_first(self) -> tuple[Array, np.ndarray]:
        order = np.argsort(self.vectors[:, 0])
        return self.vectors[order, 0], order

    @functools.cached_property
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
    def r_hat(self) -> Array:
        """Each parameter's spread over all walkers, relative to that of one.

        The autocorrelation is about each walker's own mean, so only this sees walkers in different modes.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(self.samples.var(axis=(0, 1)) / self.samples.var(axis=0).mean(axis=0))

    @property
    def converged(self) -> bool:
        """Whether the chain is stationary, and 50 autocorrelation times long (15 for a quick fit)."""
        return self.fault is None

    @property
    def fault(self) -> str | None:
        """Why the chain has not converged."""
        times = np.maximum(self.autocorrelation_times, 1)
        if np.isnan(times).any():
            return "a walker has never moved"
        if len(self.samples) < self._length * times.max():
            length, name = len(self.samples) / times.max(), self.names[times.argmax()]
            return f"{name} has run for {length:.0f} autocorrelation times, and needs {self._length}"
        if self.r_hat.max() > _DISAGREEMENT:
            return f"the walkers disagree on {self.names[self.r_hat.argmax()]} (R-hat {self.r_hat.max():.2f})"
        early, late = (half.std(axis=(0, 1)) for half in np.array_split(self.samples, 2))
        squares = (self.samples - self.samples.mean(axis=(0, 1))) ** 2
        noise = np.maximum(
            squares.var(axis=(0, 1)) / squares.mean(axis=(0, 1)) ** 2, 2
        )  # more in heavy tails
        growth = (late / early - 1) / np.sqrt(noise / self.effective_sizes)  # in its own errors
        if growth.max() > _SPREADING:
            return f"the walkers are still spreading in {self.names[growth.argmax()]}"
        return self.light.fault if self.light else None

    @property
    def importance_diagnostics(self) -> list[Diagnostic]:
        """The diagnostic ``poor_approximation``, if `importance_ess` is too low to quote the errors."""
        if (ess := self.importance_ess) is None or ess[0] >= POOR_ESS * ess[1]:
            return []
        sentence = "importance sampling has an effective sample size of only {:.0f} of {} draws".format(*ess)
        return [Diagnostic("poor_approximation", sentence)]

    @property
    def doubt(self) -> list[Diagnostic]:
        """Another name for `importance_diagnostics`."""
        return self.importance_diagnostics

    def __str__(self) -> str:
        steps, walkers, _ = self.samples.shape
        times, sizes = self.autocorrelation_times, self.effective_sizes
        lines = [f"{walkers} walkers, {steps} steps after burn-in"]
        if np.isfinite(times).all():
            lines += [
                f"autocorrelation times: {times.min():.1f} to {times.max():.1f} steps",
                f"effective sample sizes: {sizes.min():.0f} to {sizes.max():.0f}",
            ]
        if ess := self.importance_ess:
            lines.append("importance sampling: effective sample size {:.0f} of {}".format(*ess))
        verdict = f"WARNING: the chain has not converged: {self.fault}" if self.fault else "converged"
        return "\n".join([*lines, verdict, *printed(self.diagnostics)])
