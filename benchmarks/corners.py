"""The corners where a lens model could be slow, and a sweep of every model's default limits for others."""

import contextlib
import itertools
import warnings

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel

import lenstronomy_gauss
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from . import contenders as c
from .timing import duration, seconds, table

MANY = 10_000
SERSIC = "one of our Sersics"
HALO = {"r_core": 0.7, **c.HALO}
CORED = {
    "CORE_SERSIC": {"k_eff": 1.0, "R_sersic": 1.5, "Rb": 0.2, "n_sersic": 3.09, "gamma": 0.3},
    "CNFW": HALO,
    "BURKERT": HALO,
    "CTNFW": {"r_s": 5.0, "r_core": 0.7, "r_trunc": 20.0, "a": 2.2, "rho_s": 1.0},
    "DPL": {**c.HALO, "gamma_inner": 0.0, "gamma_outer": 3.5, "sharpness": 1.5},
}
GAUSSIANS = {"amp": np.geomspace(0.01, 3, 30), "sigma": np.geomspace(0.02, 8, 30)}
POWER_LAW = {"theta_E": 1.2, "gamma": 2.1}


def gaussians(twist=0.0, theirs=False):
    """Thirty Gaussians; with a twist, each on its own ellipse."""
    angles = 2 * (c.ANGLE + np.linspace(-twist, twist, 30)) if twist else 2 * c.ANGLE
    kwargs = {**GAUSSIANS, "e1": 0.25 * np.cos(angles), "e2": 0.25 * np.sin(angles)}
    with lenstronomy_gauss.disabled() if theirs else contextlib.nullcontext():
        return _changing(LensModel(["MULTI_GAUSSIAN_ELLIPSE_KAPPA"]), kwargs)


def stars(model, light, gradient):
    entry = {"light_model_list": [model], "kwargs_light": [{**light, "e1": 0.17, "e2": 0.18}]}
    lens = LensModel(["STARS_GAUSS_DEC"], profile_kwargs_list=[entry])
    return _changing(lens, {"alpha_1": 0.8, "gradient": gradient})


def _changing(model, kwargs):
    def bind(x, y):
        return lambda jitter: model.alpha(x, y, [{key: value * jitter for key, value in kwargs.items()}])

    return c.Contender(bind, 0.6)


def comparisons():
    """The case, its number of points, ours, the peer's name, and the peer."""
    for q in (0.02, 0.001):
        # A jitter of 1% in |e| would move q too far.
        thin = c.sersic(q=q, steady_ellipse=True)
        yield f"Sersic, q = {q}", MANY, thin, "itself at q = 0.6", c.sersic()
        yield (
            f"Sersic, q = {q}",
            MANY,
            thin,
            "lenstronomy's own",
            c.sersic(q, theirs=True, steady_ellipse=True),
        )
    yield "30 Gaussians on one ellipse", MANY, gaussians(), SERSIC, c.sersic()
    yield "30 Gaussians on their own ellipses", 4, gaussians(0.3), "lenstronomy's own", gaussians(0.3, True)
    for name, kwargs in CORED.items():
        cored = c.through_lens_model(f"{name}_ELLIPSE_GAUSS_DEC", kwargs, 0.6)
        yield f"`{name}_ELLIPSE_GAUSS_DEC`", MANY, cored, SERSIC, c.sersic()
    yield "Sersic", 4, c.sersic(), "`CHAMELEON`", c.chameleon()
    for label, model, light in [
        ("a Sersic", "SERSIC_ELLIPSE", {"amp": 1.0, "R_sersic": 1.5, "n_sersic": 3.09}),
        ("30 Gaussians", "MULTI_GAUSSIAN_ELLIPSE", GAUSSIANS),
    ]:
        yield f"stars that follow {label}", MANY, stars(model, light, 0.0), SERSIC, c.sersic()
        yield "the same with a gradient", MANY, stars(model, light, 0.3), SERSIC, c.sersic()
    yield "your own formula", MANY, c.user_defined(), SERSIC, c.sersic()
    yield "your own formula, with a sharp break", MANY, c.user_defined(sharp=True), SERSIC, c.sersic()
    ours = c.through_lens_model("EPL_GAUSS_DEC", POWER_LAW, 0.6)
    yield "`EPL_GAUSS_DEC`", MANY, ours, "`EPL_NUMBA`", c.through_lens_model("EPL_NUMBA", POWER_LAW, 0.6)
    yield "`EPL_GAUSS_DEC`", MANY, ours, "jaxtronomy `EPL`", c.jaxtronomy("EPL", POWER_LAW, 0.6)


def print_corners():
    rows = []
    for case, points, ours, name, peer in comparisons():
        if peer is not None:
            mine, theirs = seconds(
                ours.bind(*c.grid(points)), peer.bind(*c.grid(points)), rounds=11, budget=0.02
            )
            ratio = f"{float(f'{mine / theirs:.3g}'):g}"
            rows.append([case, f"{points:,}", name, duration(mine), duration(theirs), ratio])
    table("Corners", ["deflection of", "points", "comparison", "ours", "theirs", "time ratio"], rows)


def sweep(limits):
    """Every combination of values 2% inside each limit, and 24 draws between them."""
    draws = np.random.default_rng(0).uniform(0.02, 0.98, (24, len(limits)))
    for row in [*itertools.product((0.02, 0.98), repeat=len(limits)), *draws]:
        yield {key: low + (high - low) * u for u, (key, (low, high)) in zip(row, limits.items(), strict=True)}


def print_sweep():
    rows, points = [], c.grid(MANY)
    (reference,) = seconds(c.sersic().bind(*points))
    everyone = {name: profile.limits for name, profile in CATALOGUE.items() if profile.built_in}
    everyone["EPL_GAUSS_DEC"] = {"theta_E": (0, 100), "gamma": (1.5, 2.5)}
    everyone["GAUSSIAN_ELLIPSE_KAPPA"] = {"amp": (0, 100), "sigma": (0, 100)}
    for name, limits in everyone.items():
        ratios = []
        for kwargs in sweep(limits):
            # The limits of e1 and e2 allow no lens thinner than q = 0.17.
            calls = (c.through_lens_model(name, kwargs, q).bind(*points) for q in (0.6, 0.175))
            ratios.append(seconds(*calls, rounds=3, budget=1e-3) / reference)
        summary = (*np.median(ratios, axis=0), *np.max(ratios, axis=0))
        rows.append([f"`{name}`", *(f"{ratio:.1f}" for ratio in summary)])
    header = ["model", "median, q = 0.6", "median, q = 0.175", "worst, q = 0.6", "worst, q = 0.175"]
    table("Across the default limits, over one Sersic at q = 0.6", header, rows)


def main():
    print_corners()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lenstronomy_gauss.AccuracyWarning)
        print_sweep()
