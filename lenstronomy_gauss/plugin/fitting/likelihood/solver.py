"""lenstronomy's four-point solver, made smooth enough to differentiate."""

import copy
from typing import Any

import numpy as np
from lenstronomy.LensModel.Solver.solver4point import Solver4Point
from scipy.optimize import leastsq


class _Finished(Solver4Point):
    """A four-point solver that converges to the least-squares solution. ``PROFILE`` has six equations for
    five unknowns, so its root finder stops short, with a scatter that would corrupt finite differences."""

    def __init__(self, solver: Solver4Point) -> None:
        self.__dict__.update(vars(solver))

    def solve(self, x_pos: Any, y_pos: Any, init: Any, kwargs_list: Any, a: Any, *args: Any) -> Any:
        rough = super().solve(x_pos, y_pos, init, kwargs_list, a, *args)

        def moved(steps: Any) -> Any:  # from one, since MINPACK's differences are in proportion to the value
            return rough + np.append(steps - 1, 0)

        def misses(steps: Any) -> Any:
            return self._F(moved(steps), x_pos, y_pos, kwargs_list, a)

        return moved(leastsq(misses, np.ones(5), ftol=1e-15, xtol=1e-14, maxfev=60, full_output=True)[0])


def finished(solver: Any) -> Any:
    """A copy of lenstronomy's ``Solver`` whose ``PROFILE`` solution is refined by least squares."""
    solver = copy.copy(solver)
    if isinstance(solver._solver, Solver4Point) and solver._solver._solver_type == "PROFILE":
        solver._solver = _Finished(solver._solver)
    return solver
