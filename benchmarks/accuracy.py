"""The worst errors against direct quadrature, and how far lenstronomy's own classes are from the truth."""

import functools

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel

import lenstronomy_gauss
from lenstronomy_gauss.profiles.catalogue import CATALOGUE
from tests import schramm

from .timing import table

AXIS_RATIOS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 1)
SERSIC, HALO = {"k_eff": 1, "R_sersic": 1}, {"Rs": 5, "alpha_Rs": 1}
CTNFW = {"r_s": 5, "r_core": 0.5, "r_trunc": 20, "rho_s": 1}


def convergence(name, kwargs):
    profile = CATALOGUE[name]
    f, scale = functools.partial(profile.function, **kwargs), kwargs[profile.scale]
    return (f if profile.dimension == 2 else schramm.projected(f, scale)), scale


def print_ours():
    rows = []
    for label, name, cases in [
        (
            "Sersic, n from 0.3 to 8",
            "SERSIC_ELLIPSE_GAUSS_DEC",
            [{**SERSIC, "n_sersic": n} for n in np.geomspace(0.3, 8, 40)],
        ),
        ("NFW", "NFW_ELLIPSE_GAUSS_DEC", [HALO]),
        (
            "gNFW, `gamma_in` from 0 to 2.5",
            "GNFW_ELLIPSE_GAUSS_DEC",
            [{**HALO, "gamma_in": g} for g in np.linspace(0, 2.5, 11)],
        ),
        ("CTNFW, `a` from 1 to 10", "CTNFW_GAUSS_DEC", [{**CTNFW, "a": a} for a in np.linspace(1, 10, 19)]),
    ]:
        errors = []
        for kwargs in cases:
            kappa, scale = convergence(name, kwargs)
            errors += [schramm.errors(LensModel([name]), kwargs, kappa, scale, q) for q in AXIS_RATIOS]
        rows.append([label, *(f"{worst:.1e}" for worst in np.max(errors, axis=0))])
    table("Accuracy", ["model", "potential differences", "deflection", "Hessian"], rows)


def print_theirs():
    rows, multiples = [], np.array([0.01, 0.1, 0.3, 1, 10])
    for label, name, kwargs in [
        *(
            (f"Sersic, n = {n}", "SERSIC_ELLIPSE_GAUSS_DEC", {**SERSIC, "n_sersic": n})
            for n in (0.5, 1, 2, 4, 8)
        ),
        ("NFW", "NFW_ELLIPSE_GAUSS_DEC", HALO),
        *(
            (f"gNFW, `gamma_in` = {g}", "GNFW_ELLIPSE_GAUSS_DEC", {**HALO, "gamma_in": g})
            for g in (0.5, 1, 1.5, 2, 2.5)
        ),
        *((f"CTNFW, `a` = {a}", "CTNFW_GAUSS_DEC", {**CTNFW, "a": a}) for a in (2, 5, 10)),
    ]:
        kappa, scale = convergence(name, kwargs)
        r = scale * multiples
        with lenstronomy_gauss.disabled():
            theirs = LensModel([name]).alpha(r, 0 * r, [kwargs])[0]
        errors = 100 * (theirs / schramm.lens(kappa, r, 0 * r, 1, 0)[1][0] - 1)
        rows.append([label, *(f"{float(f'{error:.2g}'):+g}%" for error in errors)])
    table(
        "The error of lenstronomy's own deflection",
        ["round lens, at this many scale radii", *(f"{m:g}" for m in multiples)],
        rows,
    )


def main():
    print_ours()
    print_theirs()
