"""The oblate and the prolate peak of a fit with kinematics, and each one's due share of the draws.

For a flattened galaxy they can lie five errors apart. Neither a descent nor a chain crosses that.
"""

import copy
import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ...plugin.fitting.steps.sequence import FittingSequence
from ..options import Options
from .dispersions import Dispersions

Draws = list[dict[str, Any]]
_LEAST = 0.03  # of the draws: a peak that lacks fewer is left as it is
_JUDGED = 200


class Peak(NamedTuple):
    """A ``fit`` at the peak of one ``kind`` of shape, and the ``probability`` of that kind."""

    kind: str
    fit: FittingSequence
    probability: float


def descend(fit: FittingSequence, terms: dict[str, Any], options: Options, progress: bool) -> list[Peak]:
    """Move the fit to its likeliest peak with these terms. Returns both, if it has two kinds of shape."""
    _descend(fit, terms, progress)
    if not (term := terms.get("kinematics")) or len(term.kinds) < 2:
        return []
    fits, evidences = zip(*(_alone(fit, terms, kind, options, progress) for kind in term.kinds), strict=True)
    peaks = [*map(Peak, term.kinds, fits, softmax(evidences))]
    likeliest = max(peaks, key=lambda each: each.probability).kind
    if term.share(likeliest, **fit.best_fit()) < 0.5:
        _descend(fit, terms | {"kinematics": term.only(likeliest)}, progress)
        _descend(fit, terms, progress)
    return peaks


def completed(draws: Draws, peaks: list[Peak], term: Dispersions, seed: int) -> Draws:
    """If they have under half of a peak's share, draws from its curvature take the place of the last ones."""
    for kind, fit, probability in peaks:
        present = np.mean([term.fastest.share(kind, **draw) for draw in draws[:_JUDGED]])
        if probability - present > max(present, _LEAST):
            added = fit.draws(math.ceil(len(draws) * (probability - present) / (1 - present)), seed)
            # A plain list drops that fit's diagnostics, which are not the whole posterior's.
            added = [each | {"kwargs_lens": [*each["kwargs_lens"]]} for each in added]
            added = [each for each in added if term.fastest(**each) > -math.inf]
            warnings.warn(
                f"The {kind} shape has a peak of its own, whose curvature gives "
                f"{len(added) / len(draws):.0%} of the draws.",
                stacklevel=2,
            )
            return draws[: len(draws) - len(added)] + added
    return draws


def _descend(fit: FittingSequence, terms: dict[str, Any], progress: bool) -> None:
    fit.update_settings(kwargs_likelihood={"custom_logL_addition": [*terms.values()]})
    fit.least_squares(progress=progress)


def _alone(
    fit: FittingSequence, terms: dict[str, Any], kind: str, options: Options, progress: bool
) -> tuple[FittingSequence, float]:
    """A copy of the fit for that kind alone, and its log-evidence by Laplace's approximation."""
    fit, terms = copy.deepcopy((fit, terms))
    term, lens = terms["kinematics"], dataclasses.replace(terms["lens"], normalised=True)
    _descend(fit, terms | {"kinematics": term.only(kind), "lens": lens}, progress)
    priors = options.priors_in_force | term._priors  # lenstronomy's likelihood lacks these
    named = sum(priors[name].logpdf(value) for name, value in fit.best_fit()["kwargs_special"].items())
    volume = np.linalg.slogdet(np.asarray(fit.covariance))[1] / 2
    return fit, math.log(term.kinds[kind]) + fit.best_fit_likelihood() + named + volume
