"""Every model, walked densely across the limits of each shape parameter: no result may jump.

The models and their limits come from the catalogue and from lenstronomy, so a new one is swept as it is.
"""

import re
import warnings

import numpy as np
import pytest

from lenstronomy_gauss import AccuracyWarning
from lenstronomy_gauss.mixture import ImpossibleModel
from lenstronomy_gauss.plugin.lensing.models import OTHER_MODELS, lens_profile
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from .kinematics.models import NFW, ellipse, galkin, halo
from .readers.examples import READ, kwargs_for, mixtures, options_for, their_profile

POINTS, ORDER = 240, 6
# The steps that the manual allows: twice the tolerance in lensing, and the accuracy of the Jeans solvers.
ALLOWED = {"potential": 2e-6, "deflection": 2e-6, "hessian": 2e-5, "mass": 2e-6, "total": 2e-5, "jeans": 1e-4}
X, Y = np.array([0.3, -1.1, 0.1, 2.0]), np.array([0.4, 0.7, -0.1, -1.0])
SPAXELS = {
    "aperture_type": "general_aperture",
    "x_cords": [0.7, 0.0],
    "y_cords": [0.0, 0.7],
    "delta_pix": 0.2,
}
TRACER = {"amp": np.array([1.0, 2.0]), "sigma": np.array([0.3, 1.0]), **ellipse(0.7)}

# Amplitudes only scale a model, and angles and centres only move it. One ellipticity is walked.
NOT_SHAPES = re.compile(
    r"center|phi$|e2|e1\d|amp$|alpha_(Rs|1)|k_eff|sigma0|rho|kappa_0|scale_f|.*theta_E|logM"
)
POSITIVE = re.compile(r"(R|r_|w_|s$|s_|sigma|theta_c|n_|ratio|conc|c_s|b$|lambda)")


def jumps(curve, lower, upper, points=POINTS, depth=10):
    """Where ``curve``, which gives values in units of the step allowed, or None, is not continuous.

    Closer points shrink the high differences of a smooth curve, and of a kink. Those of a jump stay.
    """
    grid = np.linspace(lower, upper, points)
    values = [curve(each) for each in grid]
    known = [each for each in values if each is not None]
    assert len(known) > ORDER or points < POINTS, "the model exists nowhere in its limits"
    if len(known) <= ORDER:
        return []
    table = np.array([np.full(known[0].shape, np.nan) if each is None else each for each in values])
    assert np.isfinite(known).all()
    windows = np.lib.stride_tricks.sliding_window_view(table, ORDER + 1, axis=0)
    sizes = np.abs(np.diff(windows[:, 0], ORDER)[..., 0]) / np.maximum(windows[:, 1].max(axis=-1), 1e-300)
    sizes, found = np.nan_to_num(sizes.max(axis=1) / 10), []  # 10: the largest difference of a unit step
    while sizes.max() > 1 and not found:
        i = sizes.argmax()
        found = jumps(curve, grid[i], grid[i + ORDER], 4 * ORDER + 1, depth - 1) if depth else [grid[i + 3]]
        sizes[max(i - ORDER // 2, 0) : i + ORDER // 2 + 1] = 0
    return found


def allowing(kind, values):
    """Values, over the step that each is allowed."""
    values = np.atleast_2d(values)
    return np.array([values, ALLOWED[kind] * np.linalg.norm(values, axis=0) + 0 * values]).reshape(2, -1)


def lensing(lens, **kwargs):
    return [
        allowing("potential", lens.function(X, Y, **kwargs)),
        allowing("deflection", lens.derivatives(X, Y, **kwargs)),
        allowing("hessian", lens.hessian(X, Y, **kwargs)),
    ]


def enclosed(parts):
    """Summed over the parts, with the sum of all their Gaussians if little of it lies far out."""
    radii = np.array([0.1, 1.0, 10.0])
    found = [sum(part.mass_2d(radii) for part in parts), sum(part.mass_3d(radii) for part in parts)]
    scale = np.abs(found[0]) * ALLOWED["mass"]
    near, far = sum(part.mass_2d([300.0, 600.0]) for part in parts)
    if abs(far - near) < 1e-7 * abs(far):
        assert sum(part.masses.sum() for part in parts) == pytest.approx(far, rel=ALLOWED["total"])
    return [np.array([each, scale]) for each in found]


def curves(kind, name):
    """Functions of a model's parameters, which fail apart: a Jeans model may not exist where a lens does."""
    options = options_for(name)
    if kind == "light":

        def stars(kwargs):
            light = {
                "light_model_list": [name],
                "kwargs_light": [kwargs],
                "light_profile_kwargs_list": [options],
            }
            return lens_profile("STARS_GAUSS_DEC", light)

        for gradient in (0.0, 0.2):
            yield lambda kwargs, g=gradient: lensing(stars(kwargs), alpha_1=1.0, gradient=g)
        models, keys = ([NFW], [name]), {"lens_light_profile_kwargs_list": [options]}
    else:
        if (lens := lens_profile(name, options)) is not None:
            yield lambda kwargs: lensing(lens, **kwargs)
        models, keys = ([name], ["MULTI_GAUSSIAN_ELLIPSE"]), {"lens_profile_kwargs_list": [options]}
    for symmetry in ("spherical", "axi_cyl", "axi_sph"):
        solver = galkin(*models, "const", symmetry, SPAXELS, **keys)

        def jeans(kwargs, solver=solver):
            galaxy = ([halo(q=0.8)], [kwargs]) if kind == "light" else ([kwargs], [TRACER])
            return [allowing("jeans", solver.dispersion_map(*galaxy, {"beta": 0.2}, inclination=80))]

        yield jeans
    yield lambda kwargs: enclosed(mixtures(kind, name, kwargs))


def limits(kind, name, key, kwargs):
    """The model's own, kept to lengths that the spaxels resolve, and a Chameleon's core inside its edge."""
    profile = (kind == "mass" and lens_profile(name, options_for(name))) or their_profile(kind, name)
    lower = getattr(profile, "lower_limit_default", {}).get(key, 0)  # lenstronomy lacks a few
    upper = getattr(profile, "upper_limit_default", {}).get(key, 1 if key == "q" else 100)
    if key.startswith("w_"):
        other = kwargs[key.replace("w_c", "w_T").replace("w_t", "w_c").lower()]
        lower, upper = (lower, 0.99 * other) if key.startswith("w_c") else (1.01 * other, upper)
    if key.startswith(("gamma", "a")) and upper > 10:  # lenstronomy's limits for some slopes are nominal
        lower, upper = max(lower, 0), 10
    if POSITIVE.match(key):
        return np.log(max(lower, min(0.05, upper / 10))), np.log(min(upper, 100)), np.exp
    return lower, upper, float


def cases():
    for kind, name in [*READ, *(("mass", name) for name in (*CATALOGUE, *OTHER_MODELS))]:
        for key, value in kwargs_for(kind, name).items():
            if np.ndim(value) == 0 and not NOT_SHAPES.match(key):
                quick = (kind, name, key) == ("light", "SERSIC_ELLIPSE", "n_sersic")
                yield pytest.param(kind, name, key, marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize(("kind", "name", "key"), list(cases()))
def test_nothing_jumps(kind, name, key):
    kwargs = kwargs_for(kind, name)
    lower, upper, value = limits(kind, name, key, kwargs)
    margin = 1e-3 * (upper - lower)
    for number, function in enumerate(curves(kind, name)):

        def curve(x, function=function):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                warnings.simplefilter("error", AccuracyWarning)
                try:
                    return np.hstack(function(kwargs | {key: float(value(x))}))
                except (ImpossibleModel, AccuracyWarning):  # it says that it has no right value
                    return None

        assert not [value(x) for x in jumps(curve, lower + margin, upper - margin)], f"curve {number}"


@pytest.mark.parametrize(("step", "count"), [(0, 0), (0.5, 0), (3, 1)])
def test_a_sweep_tells_a_jump_from_a_kink_and_from_a_steep_curve(step, count):
    def curve(x):
        return np.array([[1 / (x + 0.01) + abs(x - 0.3) + 1e-6 * step * (x > 0.7137)], [1e-6]])

    assert jumps(curve, 0, 1) == pytest.approx([0.7137] * count, abs=1e-4)
