"""The candidates of one band, refined and ranked."""

import contextlib
import math
from collections.abc import Callable, Sequence

from ..diagnostics import Diagnostic
from ..mixture import ImpossibleModel
from .candidate import Candidate
from .scan import Guess
from .scene import Scene

_RIVAL, _FINALIST = 35.0, 250.0  # how far a rival's score, and a finalist's, may lie above the best
_MOST_FINALISTS = 4


def finalists(
    scene: Scene, guesses: Sequence[Guess], allowed: tuple[float, float], report: Callable[[], object]
) -> list[Candidate]:
    """The best distinct candidates from these guesses, among those of an ``allowed`` radius."""
    candidates: list[Candidate] = []
    for guess in guesses:
        with contextlib.suppress(ImpossibleModel):
            candidates += _refined(scene, guess, candidates)
        report()
    scores = {each: each.score for each in candidates if allowed[0] <= each.lens.radius <= allowed[1]}
    chosen: list[Candidate] = []
    for each in sorted(scores, key=scores.__getitem__):
        if scores[each] < min(scores.values()) + _FINALIST and not any(_similar(each, x) for x in chosen):
            chosen.append(each)
    return chosen[:_MOST_FINALISTS]


def contenders(
    candidates: Sequence[Candidate], score: Callable[[Candidate], float]
) -> dict[Candidate, float]:
    """The scores of the candidates that are near the best. If those are several, they are refined further."""
    scores = {each: score(each) for each in candidates}
    close = [each for each in scores if scores[each] < min(scores.values()) + _FINALIST]
    return {each: score(_polished(each) if len(close) > 1 else each) for each in close}


def _polished(candidate: Candidate) -> Candidate:
    """The candidate with its slope and centre fitted too, for a close comparison with others."""
    if not candidate.is_polished:
        with contextlib.suppress(ImpossibleModel):
            candidate.refine(4, 0.1, 26, isothermal=False)
            candidate.refine(3, 0.1, 26, isothermal=False, thorough=True)
    return candidate


def rival_lens(ranked: Sequence[tuple[float, float]]) -> list[Diagnostic]:
    """A diagnostic if another Einstein radius fits about as well. ``ranked`` has each radius and score."""
    (best_radius, best_score), *others = ranked
    for radius, score in others:
        if score < best_score + _RIVAL and abs(math.log(radius / best_radius)) > 0.08:
            sentence = f'an Einstein radius of {radius:.2f}" fits about as well as that of {best_radius:.2f}"'
            return [Diagnostic("rival_lens", sentence)]
    return []


def _similar(first: Candidate, second: Candidate) -> bool:
    radius = first.lens.radius
    separation = abs(first.inversion.mapping.grid.center - second.inversion.mapping.grid.center)
    return abs(second.lens.radius / radius - 1) < 0.03 and separation < 0.15 * radius


def _refined(scene: Scene, guess: Guess, others: list[Candidate]) -> list[Candidate]:
    """The guess's candidate, unless it converges on one of the others, or fits far worse."""
    new = Candidate(scene, guess.lens, guess.footprint(scene.frame), 16)
    new.refine(6, 0.2, 16)
    if any(_similar(new, other) for other in others):
        return []
    new.refine(5, 0.15, 16)
    if any(new.cost > other.cost + 400 for other in others):
        return []
    new.refine(4, 0.15, 20, thorough=True)
    return [new]
