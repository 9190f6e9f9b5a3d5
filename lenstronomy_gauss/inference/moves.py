"""The ensemble's moves: differential evolution, and independent draws from an approximation of the posterior.

Independent draws cross a posterior that they resemble in one step, and carry walkers between its peaks. Local
moves free a walker where the posterior is wider than they are. Both work in coordinates that straighten the
posterior's valleys.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from ..mixture import Array
from .best_fit import cholesky
from .chain import Chain
from .draws import Curvature
from .straightening import Straightening
from .valleys import ValleyMap

FIRST_TRAINING = 50  # steps
_MOST_SAMPLES, _RECENT = 5000, 50
_CORRELATION = 0.8  # of an autoregressive step with its start


class Transform:
    """A change of parameters, which by default is the identity. Vectors are in rows."""

    def forward(self, vectors: Array) -> tuple[Array, Any]:
        """The new parameters, and the logarithm of this map's Jacobian."""
        return vectors, 0.0

    def backward(self, new: Array) -> tuple[Array, Any]:
        """The inverse of `forward`, and the same Jacobian."""
        return new, 0.0


class _Coordinates(NamedTuple):
    """The coordinates in which the posterior is nearly a unit Gaussian: one map after the other."""

    transform: Transform
    straightening: Straightening
    valleys: ValleyMap

    def forward(self, vectors: Array) -> Array:
        return self.valleys.forward(self.straightening.forward(self.transform.forward(vectors)[0]))[0]

    def proposal(self, propose: Callable[..., Any], vectors: Array, random: Any) -> tuple[Array, Array]:
        """A proposal that is made in these coordinates, with the logarithm of its Hastings factor.

        ``propose`` may give several blocks of rows, each with one row for each of the ``vectors``.
        """
        straightening = self.straightening
        current, outer_before = self.transform.forward(vectors)
        straight = straightening.forward(current)
        units, before = self.valleys.forward(straight)
        units, factors = propose(units, random)
        moved, after = self.valleys.backward(units)
        new, back = np.split(straightening.backward(np.vstack([moved, straight])), [len(moved)])
        new = new.reshape(-1, *current.shape)
        # Far out, the straightening can fold over. A move from beyond the fold could not be undone.
        valid: Any = np.isfinite(new).all(axis=-1) & np.isclose(back, current, 1e-5, 1e-5).all(axis=-1)
        new = np.where(valid[..., None], new, current)
        jacobians = (
            outer_before + before + straightening.log_jacobian(current) - straightening.log_jacobian(new)
        )
        proposed, outer_after = self.transform.backward(np.concatenate(new))
        factors = (factors - after - outer_after).reshape(valid.shape) + jacobians
        proposed = proposed.reshape(new.shape)
        valid &= np.isfinite(proposed).all(axis=-1) & ~np.isnan(factors)
        return np.where(valid[..., None], proposed, vectors), np.where(valid, factors, -np.inf)


class _DifferentialMove(emcee.moves.DEMove):
    """Differential evolution in those coordinates. Independent draws reach what the walkers do not span."""

    def __init__(self, coordinates: _Coordinates) -> None:
        super().__init__(live_dangerously=True)
        self._coordinates = coordinates

    def get_proposal(self, s: Array, c: list[Array], random: Any) -> tuple[Array, Array]:
        others, propose = [self._coordinates.forward(each) for each in c], super().get_proposal
        (new,), (factors,) = self._coordinates.proposal(
            lambda own, _: propose(own, others, random), s, random
        )
        return new, factors


class _MixtureMove(emcee.moves.Move):
    """Metropolis-Hastings updates from a mixture of Student's t ``distributions`` with these ``weights``.

    Independent proposals do not depend on the walkers, so those of several ``updates`` are evaluated at once.
    Several are followed by an autoregressive step, which leads out of a tail that they rarely reach.
    """

    def __init__(
        self, coordinates: _Coordinates, distributions: list[Any], weights: Array, updates: int
    ) -> None:
        self._coordinates, self._distributions, self._updates = coordinates, distributions, updates
        self._weights, self._root = weights / weights.sum(), cholesky(distributions[0].shape)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, np.ndarray]:
        moved = np.zeros(len(state.coords), bool)
        for propose in [self._independent] + (self._updates > 1) * [self._autoregressive]:
            blocks, factors = self._coordinates.proposal(propose, state.coords, model.random)
            values = model.compute_log_prob_fn(np.concatenate(blocks))[0].reshape(factors.shape)
            current = state.log_prob.copy()
            for block, own, log_weights in zip(blocks, values, values + factors, strict=True):
                accepted = np.log(model.random.rand(moved.size)) < log_weights - current
                state.coords[accepted], state.log_prob[accepted] = block[accepted], own[accepted]
                current[accepted], moved = log_weights[accepted], moved | accepted
        return state, moved

    def _independent(self, units: Array, random: Any) -> tuple[Array, Array]:
        counts = random.multinomial(self._updates * len(units), self._weights)
        drawn = [np.ravel(each.rvs(n, random)) for each, n in zip(self._distributions, counts, strict=True)]
        new = random.permutation(np.concatenate(drawn).reshape(-1, units.shape[1]))
        densities = [each.logpdf(np.vstack([units, new])) for each in self._distributions]
        before, after = np.split(logsumexp(densities, axis=0, b=self._weights[:, None]), [len(units)])
        return new, np.tile(before, self._updates) - after

    def _autoregressive(self, units: Array, random: Any) -> tuple[Array, Array]:
        """A preconditioned Crank-Nicolson step, which is reversible for the first distribution."""
        t, (count, size) = self._distributions[0], units.shape
        squares = (np.linalg.solve(self._root, (units - t.loc).T) ** 2).sum(axis=0)
        variances = (1 - _CORRELATION**2) * (t.df + squares) / random.chisquare(t.df + size, count)
        noise = np.sqrt(variances)[:, None] * random.standard_normal(units.shape) @ self._root.T
        new = t.loc + _CORRELATION * (units - t.loc) + noise
        return new, t.logpdf(units) - t.logpdf(new)


class Training:
    """The adaptation of the moves to a posterior with this ``curvature``, in that ``transform``'s terms.

    A vectorised posterior can afford ``outliers``: further points along its valleys, which teach the maps its
    tails and its minor peaks. A walker would stick where a map is extrapolated.
    """

    def __init__(self, curvature: Curvature, transform: Transform, outliers: Array | None = None) -> None:
        self._curvature, self._transform, size = curvature, transform, curvature.best.vector.size
        self._vectorised = outliers is not None
        self._outliers = np.empty((0, size)) if outliers is None else outliers
        self._orders = [curvature.order, np.arange(size)]  # a valley can fold back in one of them

    def length(self, steps: int) -> int:
        """How many of a chain's steps the moves learn from: 0, then 50, 75, 100, 150, 200, 300 and so on.

        So the adaptation dies out, and a resumed run repeats an unbroken one. A vectorised posterior, which
        costs little beside the training, has only the doublings.
        """
        if steps < FIRST_TRAINING:
            return 0
        doubled = FIRST_TRAINING << (steps // FIRST_TRAINING).bit_length() - 1
        return doubled * 3 // 2 if 2 * steps >= 3 * doubled and not self._vectorised else doubled

    def moves(self, draws: Array, walked: Array, updates: int = 1) -> list[tuple[emcee.moves.Move, float]]:
        """The moves and their weights. They are trained on ``draws``, and ever more on the chain, ``walked``.

        The first makes that many independent ``updates`` of each walker.
        """
        size, known, samples = draws.shape[1], 0.0, draws
        if len(walked):
            chain = Chain(walked[len(walked) // 3 :], [])
            known = min(
                np.nan_to_num(np.median(chain.effective_sizes), nan=walked.shape[1]), _MOST_SAMPLES / 2
            )
            samples = chain.vectors[np.linspace(0, len(chain.vectors) - 1, round(2 * known) + 2, dtype=int)]
        typical = np.vstack([draws, samples]) if known else draws
        coordinates = self._coordinates(typical, len(draws) + known)
        units, valleys = coordinates.forward(typical), coordinates.valleys
        drawn, own = units[: len(draws)], units[-len(samples) :]
        share = known / (
            known + size**2 / 2
        )  # a covariance in n dimensions takes about n**2 samples to learn
        mean = share * own.mean(axis=0) + (1 - share) * drawn.mean(axis=0)
        covariance = share * np.cov(own.T).reshape(size, size) + (1 - share) * np.diag(units.var(axis=0))
        # Walkers spread along a valley only slowly, but the curvature knows its length.
        lengths = np.diag(cholesky(self._curvature.best.covariance[np.ix_(valleys.order, valleys.order)]))
        widening = np.clip(lengths / valleys.scatters / np.sqrt(np.diag(covariance)), 1, 10)
        distributions = [
            multivariate_t(mean, covariance, 10 if self._vectorised else 30, allow_singular=True),
            multivariate_t(mean, covariance * np.outer(widening, widening), 10, allow_singular=True),
        ]
        local = 0.2 if self._vectorised or _draws_succeed(coordinates, walked[-_RECENT:]) else 1.0
        weights = np.array([1, 0.3 + 0.4 * local])
        unmapped = emcee.moves.DEMove(
            gamma0=0.5 / size**0.5, live_dangerously=True
        )  # where the maps are poor
        return [
            (_MixtureMove(coordinates, distributions, weights, updates), weights.sum()),
            (_DifferentialMove(coordinates), local),
            (unmapped, 0.2 * local),
        ]

    def _coordinates(self, samples: Array, effective: float) -> _Coordinates:
        straightening = self._curvature.straightening
        straight = straightening.forward(self._transform.forward(np.vstack([samples, self._outliers]))[0])
        maps = (ValleyMap.fitted(straight, effective + len(self._outliers), order) for order in self._orders)
        valleys = min(maps, key=lambda each: np.log(each.scatters).sum())
        if self._vectorised:  # its outliers show the better order at the first training
            self._orders = [valleys.order]
        return _Coordinates(self._transform, straightening, valleys)


def _draws_succeed(coordinates: _Coordinates, walked: Array) -> bool:
    """Whether independent draws are accepted often enough to need little differential evolution.

    That is slow in many dimensions, so a long jump of a walker there was an independent draw.
    """
    if walked.ndim < 3 or (size := walked.shape[2]) < 12:
        return False
    units = coordinates.forward(walked.reshape(-1, size)).reshape(walked.shape)
    shares = ((np.diff(units, axis=0) ** 2).sum(axis=2) > size).mean(axis=1)
    return bool(np.count_nonzero(shares) > len(shares) / 4 and shares[shares > 0].mean() > 0.12)
