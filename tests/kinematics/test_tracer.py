"""A fixed tracer's tables are kept between calls, and that changes no result."""

import copy

import numpy as np
import pytest

from lenstronomy_gauss.kinematics.galaxy import Component, Galaxy
from lenstronomy_gauss.kinematics.jeans import spherical, tracer
from lenstronomy_gauss.kinematics.jeans.solver import Solver
from lenstronomy_gauss.kinematics.observing import image
from lenstronomy_gauss.mixture import GaussianMixture
from lenstronomy_gauss.plugin.kinematics.instrument import observation

from .models import GRID, SEEING, WIDTHS


@pytest.mark.parametrize("per_gaussian", [False, True])
@pytest.mark.parametrize(
    ("symmetry", "kept"),
    [
        ("spherical", [spherical._density]),
        ("axi_cyl", [image.sky_grid, tracer.tracer_profiles]),
        ("axi_sph", [image.sky_grid, tracer.tracer_profiles]),
    ],
)
def test_kept_tables_give_the_numbers_of_new_ones(symmetry, kept, per_gaussian):
    solver, seen = Solver("const", symmetry), observation(GRID, SEEING)
    fixed = GaussianMixture(1 / WIDTHS, WIDTHS, e1=0.1)

    def solve(light, t):
        mass = GaussianMixture(t / WIDTHS, t * WIDTHS, e1=0.1 * t)
        beta = 0.2 * t * np.array([1, 1, -1, 0]) if per_gaussian else 0.2 * t
        galaxy = Galaxy([Component("mass", mass)], [Component("light", light)], [])
        return solver.moments(galaxy, {"beta": beta}, 60 + 10 * t, seen)

    solve(fixed, 1.0)
    for t in (0.5, 1.5):
        made = [table.cache_info().misses for table in kept]
        result = solve(fixed, t)
        assert [table.cache_info().misses for table in kept] == made
        np.testing.assert_array_equal(result, solve(copy.copy(fixed), t))
