"""Our models and their peers, each as a deflection with its own exact convergence to be judged by."""

import contextlib
import functools
import importlib
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel

import lenstronomy_gauss
from tests import schramm

ANGLE = 0.4
HALO = {"Rs": 5.0, "alpha_Rs": 1.0}


@dataclass
class Contender:
    bind: Callable
    """From coordinates to a function of the jitter that gives (alpha_x, alpha_y)."""
    q: float
    kappa: Callable | None = None
    scale: float = 1.0

    def error(self):
        """The worst relative error in deflection from 0.01 to 10 scale radii."""
        x, y = schramm.points(self.scale, ANGLE)
        kept = abs(np.log10(np.hypot(x, y) / self.scale) + 0.5) <= 1.5
        truth = schramm.lens(self.kappa, x[kept], y[kept], self.q, ANGLE)[1]
        return schramm.worst(np.array(self.bind(x[kept], y[kept])(1.0)), truth)


def grid(count):
    """About ``count`` pixels of a 6 arcsec field, or for 4, a quad's images."""
    if count == 4:
        return np.array([1.0, -0.8, 0.3, -0.1]), np.array([0.2, 0.5, -1.1, 0.9])
    side = np.linspace(-3, 3, round(count**0.5))
    return tuple(each.ravel() for each in np.meshgrid(side, side))


def through_lens_model(
    name, kwargs, q, method="alpha", theirs=False, kappa=None, scale=1.0, steady_ellipse=False, **options
):
    with lenstronomy_gauss.disabled() if theirs else contextlib.nullcontext():
        call = getattr(LensModel([name], profile_kwargs_list=[options]), method)
    e1, e2 = map(float, schramm.ellipticity(q, ANGLE).values())

    def bind(x, y):
        return lambda jitter: call(x, y, [_jittered(kwargs, e1, e2, jitter, steady_ellipse)])

    return Contender(bind, q, kappa, scale)


def _jittered(kwargs, e1, e2, jitter, steady_ellipse=False):
    changed = {key: value * jitter for key, value in kwargs.items()}
    stretch = 1 + (jitter - 1) * 1e-3 if steady_ellipse else jitter
    return {**changed, "e1": e1 * stretch, "e2": e2 * stretch, "center_x": 0.0, "center_y": 0.0}


def sersic(q=0.6, n=3.09, **options):
    kwargs = {"k_eff": 1.0, "R_sersic": 1.5, "n_sersic": n}

    def kappa(R):
        return np.exp((1.9992 * n - 0.3271) * (1 - (R / 1.5) ** (1 / n)))

    return through_lens_model("SERSIC_ELLIPSE_GAUSS_DEC", kwargs, q, kappa=kappa, scale=1.5, **options)


@functools.cache
def _halo(slope):
    """The convergence of x**-slope (1 + x)**(slope - 3), and its deflection at Rs."""
    shape = schramm.projected(lambda r: (r / 5) ** -slope * (1 + r / 5) ** (slope - 3), 5.0)
    return shape, schramm.lens(shape, [5.0], [0.0], 1, 0)[1][0, 0]


def _unit_halo(slope):
    shape, deflection = _halo(slope)
    return lambda R: shape(R) / deflection


def nfw(q=0.6, name="NFW_ELLIPSE_GAUSS_DEC", **options):
    return through_lens_model(name, HALO, q, kappa=_unit_halo(1.0), scale=5.0, **options)


def gnfw(q=0.6, **options):
    kwargs = {**HALO, "gamma_in": 1.2}
    return through_lens_model(
        "GNFW_ELLIPSE_GAUSS_DEC", kwargs, q, kappa=_unit_halo(1.2), scale=5.0, **options
    )


def chameleon(q=0.6):
    return through_lens_model("CHAMELEON", {"alpha_1": 1.0, "w_c": 0.038, "w_t": 1.7}, q)


def user_defined(q=0.6, sharp=False):
    """A cored power law, or a Nuker profile whose sharp break takes the finer fit."""

    def cored(R, sigma0, Rs, slope):
        return sigma0 * (1 + (R / Rs) ** 2) ** -slope

    def nuker(R, sigma0, Rs, slope):
        return sigma0 * (R / Rs) ** -0.3 * (1 + (R / Rs) ** 4) ** (-slope / 2)

    formula, kwargs = nuker if sharp else cored, {"sigma0": 1.0, "Rs": 0.5, "slope": 0.7}
    lenstronomy_gauss.convergence_profile(formula.__name__, scale="Rs")(formula)
    return through_lens_model(
        formula.__name__, kwargs, q, kappa=functools.partial(formula, **kwargs), scale=0.5
    )


@functools.cache
def _optional(name):
    logging.disable(logging.INFO)
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"Skipping {name}: it is not installed. It comes with the `benchmarks` extra, on Python 3.12+.")
        return None


def jaxtronomy_nfw(q=0.6):
    return jaxtronomy("NFW_ELLIPSE_CSE", HALO, q, _unit_halo(1.0), 5.0)


def jaxtronomy(name, kwargs, q, kappa=None, scale=1.0):
    if _optional("jaxtronomy") is None:
        return None
    import jax
    from jaxtronomy.LensModel.lens_model import LensModel as JaxLensModel

    jax.config.update("jax_enable_x64", True)
    model, (e1, e2) = JaxLensModel([name]), map(float, schramm.ellipticity(q, ANGLE).values())

    def bind(x, y):
        x, y = jax.device_put(x), jax.device_put(y)
        return lambda jitter: jax.block_until_ready(model.alpha(x, y, [_jittered(kwargs, e1, e2, jitter)]))

    return Contender(bind, q, kappa, scale)


def _autogalaxy(profile, kwargs, q, scale):
    """The contender, still without its convergence, and the profile."""
    if (ag := _optional("autogalaxy")) is None:
        return None
    e1, e2 = map(float, schramm.ellipticity(q, ANGLE).values())

    def make(jitter):
        changed = {key: value * jitter for key, value in kwargs.items()}
        return getattr(ag.mp, profile)(ell_comps=(e2 * jitter, e1 * jitter), **changed)

    def bind(x, y):
        points = ag.Grid2DIrregular(values=np.column_stack([y, x]))
        return lambda jitter: np.asarray(make(jitter).deflections_yx_2d_from(grid=points)).T[::-1]

    return Contender(bind, q, None, scale), make(1.0)


def autogalaxy_sersic(q=0.6, n=3.09):
    made = _autogalaxy("Sersic", {"intensity": 1.0, "effective_radius": 1.5, "sersic_index": n}, q, 1.5)
    if made is None:
        return None
    contender, profile = made
    contender.kappa = lambda R: np.exp(profile.sersic_constant * (1 - (R / 1.5) ** (1 / n)))
    return contender


def autogalaxy_gnfw(q=0.6):
    made = _autogalaxy("gNFW", {"kappa_s": 5.0, "inner_slope": 1.2, "scale_radius": 5.0}, q, 5.0)
    if made is None:
        return None
    made[0].kappa = lambda R: _halo(1.2)[0](R / q**0.5)  # its radius is the major axis
    return made[0]
