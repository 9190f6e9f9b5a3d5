"""The fit of one lens: search, free source, kinematics and posterior."""

import contextlib
import dataclasses
import warnings
from pathlib import Path
from typing import Any

from ..diagnostics import Diagnostic, FitWarning, NoLens
from ..finding.search import Found
from ..mixture import ImpossibleModel
from ..plugin.fitting.measuring.summary import summarize
from ..plugin.fitting.steps.sequence import FittingSequence
from . import spectra
from .components.light import SHAPE
from .modelling.dispersions import Dispersions
from .modelling.stars_band import stars_light
from .modelling.system import LensSystem
from .options import MOST_STEPS, Options
from .reading.band import Band
from .reading.inputs import Inputs
from .reporting.outputs import write_results
from .reporting.prior_influence import PriorsOfDraws
from .reporting.result import Checks, Result
from .reporting.status import irreconcilable
from .reporting.summary import failure, summary_of

_PREDICTIVE_DRAWS, _TRACER_DRAWS = 60, 40  # draws from the fit to the image alone


def fit_inputs(
    inputs: Inputs, options: Options, folder: Path | None, progress: bool, processes: int
) -> tuple[FittingSequence | None, dict[str, Any]]:
    """Return the fit, or None if it has failed, and its summary. Write the other results to the folder."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", FitWarning)  # the summary lists the diagnostics that remain
        warnings.filterwarnings("ignore", "Input PSF model has at least one negative")  # noise in its wings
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
    system, fit, checks = _located(inputs, options, progress)
    fit.free_source(rounds=2, slope_error=system.priors["slope_error"].width, progress=progress)
    terms = system.prior_terms(fit.kwargs_model)
    if "kinematics" in options.features:
        draws = fit.draws(_PREDICTIVE_DRAWS)
        term = _kinematics(system, fit, draws, inputs, options)
        ratio = term.observed_over_predicted(draws)
        checks = checks._replace(kinematics=term, observed_over_predicted=ratio)
        if not irreconcilable(ratio):
            terms["kinematics"] = term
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


def _located(inputs: Inputs, options: Options, progress: bool) -> tuple[LensSystem, FittingSequence, Checks]:
    """Return the lens system and its fit, started at the search's lens with the light's ellipse fixed."""
    hint, notes, stars = options.einstein_radius, list[str](), None
    if inputs.sharper_band is not None:  # a blurred image can take the galaxy's own disc for the arcs
        with contextlib.suppress(NoLens):
            if not (guide := _searched(inputs.sharper_band, options, None, progress)[1]).diagnostics:
                hint = guide.lens.theta_E
                notes.append(f"the search took {hint:.2f}\" from the file's sharpest band as its hint")
    system, found = _searched(inputs.band, options, hint, progress)
    if count := found.neighbours:
        notes.append(f"light that the lens does not explain was masked, in {count} place{'s' * (count > 1)}")
    if inputs.stars_band is not None:
        center = {"center_x": found.light.center_x, "center_y": found.light.center_y}
        pixel = inputs.stars_band.pixels_of(inputs.band, *inputs.band.pixel(*center.values()))
        stars = stars_light(inputs.stars_band, pixel, bool(options.center), found.lens.theta_E, progress)
        system = LensSystem.of(system.band, options, [each | center for each in stars.lights])
    fit = system.sequence()
    fit._start_from(found, 0)
    fit.update_settings(lens_light_add_fixed=[[0, list(SHAPE)]])
    radius = summarize(fit.kwargs_model, fit.best_fit()).einstein_radius
    return system, fit, Checks(radius, notes, stars)


def _searched(band: Band, options: Options, radius: float | None, progress: bool) -> tuple[LensSystem, Found]:
    """The system of this band, and what the search finds in it near that Einstein radius."""
    system = LensSystem.of(band.around(options.center, radius), options)
    return system, system.sequence()._search(0, radius, band.angles(options.center), progress)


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
