"""The fit of one lens: search, free source, kinematics and posterior."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

from ..diagnostics import Diagnostic, FitWarning, NoLens
from ..mixture import ImpossibleModel
from ..plugin.fitting.measuring.summary import summarize
from ..plugin.fitting.steps.sequence import FittingSequence
from . import spectra
from .components.light import SHAPE
from .modelling.dispersions import Dispersions
from .modelling.stars_band import pixel_in, stars_light
from .modelling.system import LensSystem
from .options import MOST_STEPS, Options
from .reading.inputs import Inputs
from .reporting.outputs import write_results
from .reporting.prior_influence import PriorsOfDraws
from .reporting.result import Checks, Result
from .reporting.summary import failure, summary_of

_PREDICTIVE_DRAWS, _TRACER_DRAWS = 60, 40  # draws from the fit to the image alone


def fit_inputs(
    inputs: Inputs, options: Options, folder: Path | None, progress: bool, processes: int
) -> tuple[FittingSequence | None, dict[str, Any]]:
    """Return the fit, or None if it has failed, and its summary. Write the other results to the folder."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", FitWarning)  # the summary lists the diagnostics that remain
        try:
            result = _fitted(inputs, options, folder, progress, processes)
        except NoLens as no_lens:
            return None, failure(no_lens.args)
        except ImpossibleModel as error:
            sentence = f"the fit has reached a model that cannot exist: {error}"
            return None, failure([Diagnostic("no_model", sentence)])
        priors = PriorsOfDraws(result)
        summary = summary_of(result, priors, options)
        if folder is not None:
            write_results(result, priors, summary, folder)
    summary["notes"] += [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    return result.fit, summary


def _fitted(inputs: Inputs, options: Options, folder: Path | None, progress: bool, processes: int) -> Result:
    system, fit = _located(inputs, options, progress)
    checks = Checks(summarize(fit.kwargs_model, fit.best_fit()).einstein_radius)
    fit.free_source(rounds=2, slope_error=system.priors["slope_error"].width, progress=progress)
    terms = system.prior_terms(fit.kwargs_model)
    if "kinematics" in options.features:
        draws = fit.draws(_PREDICTIVE_DRAWS)
        terms["kinematics"] = term = _kinematics(system, fit, draws, inputs, options)
        checks = checks._replace(observed_over_predicted=term.observed_over_predicted(draws))
        fit.update_settings(kwargs_likelihood={"custom_logL_addition": [*terms.values()]})
        fit.least_squares(progress=progress)
    terms["lens"] = dataclasses.replace(terms["lens"], normalised=True)
    fit._replace_terms([*terms.values()])
    _, sampled = fit._sample(
        max_steps=options.max_steps or MOST_STEPS,
        checkpoint=folder and folder / "chain.h5",
        processes=processes,
        seed=options.seed,
        progress=progress,
        quick=options.quick,
    )
    return Result(system, fit, fit.draws(), terms, dict(zip(terms, sampled, strict=True)), checks)


def _located(inputs: Inputs, options: Options, progress: bool) -> tuple[LensSystem, FittingSequence]:
    """Return the lens system and its fit, started at the search's lens with the light's ellipse fixed."""
    hint: Any = None if options.center_x is None else (options.center_x, options.center_y)
    band = inputs.band.around(hint, options.einstein_radius)
    system = LensSystem.of(band, options)
    found = system.sequence()._search(0, options.einstein_radius, inputs.band.angles(hint), progress)
    if inputs.stars_band is not None:
        center = {"center_x": found.light.center_x, "center_y": found.light.center_y}
        stars_hint = hint and pixel_in(
            inputs.stars_band, inputs.band, (found.light.center_x, found.light.center_y)
        )
        lights = stars_light(inputs.stars_band, stars_hint, found.lens.theta_E, progress)
        system = LensSystem.of(band, options, [each | center for each in lights])
    fit = system.sequence()
    fit._start_from(found, 0)
    fit.update_settings(lens_light_add_fixed=[[0, list(SHAPE)]])
    return system, fit


def _kinematics(
    system: LensSystem, fit: FittingSequence, draws: list[Any], inputs: Inputs, options: Options
) -> Dispersions:
    """Build the kinematic term. Its covariance has the tracer's scatter in the image-only ``draws``."""
    best = fit.best_fit()
    light = system.galaxy.light or best["kwargs_lens_light"][0]
    if inputs.annuli is None:
        observed = spectra.of_likelihood(options.kinematics)
    else:
        observed = spectra.of_annuli(inputs.annuli, light, options.seeing, **system.redshifts)
    spheroid = system.indexes["halo" if system.stars else "power_law"]
    term = Dispersions(observed, fit.kwargs_model, light, system.priors, spheroid)
    tracers = system.light_draws or [draw["kwargs_lens_light"][0] for draw in draws if system.stars]
    return term.with_tracer_covariance(tracers[:_TRACER_DRAWS], best["kwargs_lens"])
