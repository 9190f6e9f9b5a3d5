"""The order in which least squares frees a lens fit's parameters."""

import re
from collections.abc import Callable

import numpy as np
from tqdm import tqdm

from ...diagnostics import Diagnostic
from ...inference.best_fit import BestFit
from ...inference.least_squares import Search
from ...mixture import Array
from .posterior import FitPosterior

_FIRST_ITERATIONS = 20
_QUIET = 2.0  # seconds before a progress bar appears
_LIGHT, _MASS = r"_lens_light\d", r"_lens\d"

# What each attempt holds in its first stages, by name. While the lens is poor, free light takes up the arcs;
# while the light is poor, the source takes up the galaxy.
_ATTEMPTS: tuple[list[str], ...] = ([_LIGHT], [], [_MASS, _LIGHT])


def find_peak(
    posterior: FitPosterior,
    start: Array,
    new_light: bool,
    max_iterations: int,
    progress: str | None,
    keep: Callable[[Array], None],
) -> tuple[BestFit, list[Diagnostic]]:
    """The best fit and its diagnostics. ``keep`` gets the best point, even if the search is interrupted.

    With ``new_light``, the start is a guess that no image has yet confirmed, so while the data are badly
    fitted, other orders are tried from there.
    """
    with tqdm(None, progress, unit="iteration", disable=not progress, delay=_QUIET) as bar:

        def report(lowest: float) -> None:
            bar.set_postfix_str(f"-2 ln p = {lowest:.1f}", refresh=False)
            bar.update()

        search = current = Search(posterior, start, max_iterations, report)
        try:
            for stages in _ATTEMPTS if new_light else [[]]:
                vector = start
                if posterior.has_poles:
                    with posterior.without_poles():
                        current = Search(posterior, start, max_iterations, report)
                        vector, stages = _staged(current, start, stages, max_iterations), []
                current = search
                _staged(search, vector, stages, max_iterations)
                if not posterior.misfits(search.vector):
                    break
            best, found = search.result()
        finally:
            keep(current.vector)
    return best, found + posterior.diagnostics(best)


def _staged(search: Search, vector: Array, stages: list[str], max_iterations: int) -> Array:
    for held in stages:
        free = np.array([not re.search(held, name) for name in search.posterior.names])
        vector = search.descend(vector, free, min(_FIRST_ITERATIONS, max_iterations))
    return search.descend(vector)
