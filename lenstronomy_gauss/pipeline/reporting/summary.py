"""The content of ``summary.json``."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.cosmology import default_cosmology

from ...diagnostics import Diagnostic
from ...plugin.fitting.light.links import following_haloes
from ..components import PRIORS
from ..modelling.dispersions import Dispersions
from ..options import Options
from .prior_influence import PriorsOfDraws, prior_influence
from .result import Result
from .status import findings

_RADIUS_ERROR = 0.015  # the relative systematic error of the Einstein radius in real images


def failure(diagnostics: Iterable[Diagnostic]) -> dict[str, Any]:
    """The summary of a fit that has found nothing to fit."""
    return {"status": "failed", **_reasons(list(diagnostics))}


def summary_of(result: Result, priors: PriorsOfDraws, options: Options) -> dict[str, Any]:
    """The status and the quantities. A value is the draws' median, and its error half their central 68%."""
    system = result.system
    reasons, notes = findings(result, priors)
    summary: dict[str, Any] = {"status": "doubtful" if reasons else "good", **_reasons(reasons)}
    summary["chi2_per_pixel"] = result.chi2_per_pixel
    for name, values in result.quantities.items():
        if name != "prolate":
            low, median, high = np.percentile(values, [15.87, 50, 84.13])
            systematic = _systematic_error(name, median, options)
            summary[name] = {"value": median, "error": np.hypot((high - low) / 2, systematic)}
            summary[name] |= prior_influence(values, systematic, priors.normal_scores, result.effective_size)
    if result.checks.kinematics is not None:
        summary["kinematics"] = _kinematics(result, result.checks.kinematics)
    if (binning := system.band.binning) > 1:
        notes.append(f"the image was fitted in blocks of {binning} x {binning} pixels")
    summary["chain"] = _chain(result)
    assumptions = [each.assumption for each in system.components if each.assumption]
    if system.redshifts:
        assumptions.append(f"The cosmology is {system.cosmology or default_cosmology.get()}.")
    return summary | {
        "notes": [*map(_sentence, notes)],
        "priors": {
            name: {"of": PRIORS[name].meaning, **each._asdict()} for name, each in system.priors.items()
        },
        "systematic_errors": {"einstein_radius_relative": _RADIUS_ERROR},
        "assumptions": assumptions,
    }


def _systematic_error(name: str, value: float, options: Options) -> float:
    """The systematic error, to add in quadrature. A mass scales as the square of the Einstein radius."""
    log_mass = math.log10(1 + 2 * _RADIUS_ERROR)
    return {
        "einstein_radius": _RADIUS_ERROR * value,
        "mass_inside_einstein_radius": 2 * _RADIUS_ERROR * value,
        "log_stellar_mass": log_mass,
        "log_imf_mismatch": math.hypot(log_mass, options.log_photometric_mass_error or 0),
    }.get(name, 0.0)


def _chain(result: Result) -> dict[str, Any]:
    """The chain's convergence, and the effective sample sizes of it and of its weighted draws."""
    chain = result.chain
    found = {
        "converged": chain.converged,
        "steps": chain._burn_in + len(chain.samples),
        "effective_samples": chain.effective_sizes.min(),
    }
    return found | dict.fromkeys(("importance_ess", "borne_out"), chain.importance_ess)  # and its old key


def _kinematics(result: Result, term: Dispersions) -> dict[str, Any]:
    """The best fit's dispersions in its most probable shape, and their chi**2."""
    lens, model = [*result.best["kwargs_lens"]], result.fit.kwargs_model
    if (stars := result.system.indexes.get("stars")) is not None:
        for index in (stars, *following_haloes(model)):  # the term was made with an earlier light
            lens[index] = lens[index] | model["lens_profile_kwargs_list"][stars]
    special = {name: prior.median() for name, prior in term._priors.items()} | result.best["kwargs_special"]
    predictions, probabilities = term.predict_shapes(lens, kwargs_special=special)
    pulls = term.pulls(dispersions := predictions[probabilities.argmax()])
    found = {"chi2": pulls @ pulls, "points": pulls.size, "model": dispersions}
    if ratio := result.checks.observed_over_predicted:
        found["observed_over_predicted"] = {"value": ratio[0], "error": ratio[1]}
        found["over_foreseen"] = found["observed_over_predicted"]  # the old key, which programs may read
    if "prolate" in result.quantities:
        found["prolate"] = result.quantities["prolate"].mean()
    return found


def _reasons(diagnostics: list[Diagnostic]) -> dict[str, list[str]]:
    sentences = [_sentence(str(each)) for each in diagnostics]
    return {"reasons": sentences, "codes": [each.code for each in diagnostics]}


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
