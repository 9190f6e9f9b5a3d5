"""The likelihood of the paper's mock: what a dispersion adds, and what our FittingSequence saves."""

import itertools

import numpy as np
from lenstronomy.Workflow.fitting_sequence import FittingSequence as Stock

from lenstronomy_gauss import FittingSequence, KinematicLikelihood
from lenstronomy_gauss.paper.fits import Fit

from .timing import duration, seconds, table


def walker(sequence, likelihood):
    """A contender that calls ``likelihood`` at another draw from the sequence's posterior every time."""
    param = sequence.param_class
    vectors = itertools.cycle(np.array([param.kwargs2args(**each) for each in sequence.draws(500)]))
    return lambda _: likelihood.logL(next(vectors))


def with_a_dispersion():
    fit = Fit("all_gaussian")
    sequence, settings = fit.best(), fit.kwargs_sequence
    slit, seeing = {"aperture_type": "slit", "length": 1, "width": 1}, {"psf_type": "GAUSSIAN", "fwhm": 0.7}
    kinematics = KinematicLikelihood(0.5, 2.0, fit.kwargs_model, slit, seeing, [250.0], [10.0])
    options = settings["kwargs_likelihood"]
    options["custom_logL_addition"] = [options["custom_logL_addition"], kinematics]
    likelihoods = sequence.likelihood_class, FittingSequence(**settings).likelihood_class
    image, joint = seconds(*(walker(sequence, each) for each in likelihoods), rounds=61)
    return [
        "`all_gaussian` with a dispersion",
        duration(joint),
        f"without: {duration(image)}",
        f"{joint / image:.2f}",
    ]


def beside_lenstronomy():
    sequence, settings = Fit("traced").best(), Fit("traced").kwargs_sequence
    settings["kwargs_model"].update(sequence.kwargs_model)
    for name in ("`traced`", "`traced`, the light's shape fixed"):
        likelihoods = sequence.likelihood_class, Stock(**settings).likelihood_class
        ours, theirs = seconds(*(walker(sequence, each) for each in likelihoods), rounds=31)
        yield [name, duration(ours), f"lenstronomy's class: {duration(theirs)}", f"{ours / theirs:.2f}"]
        shape = sequence.best_fit()["kwargs_lens_light"][0]
        settings["kwargs_params"]["lens_light_model"][2][0].update(shape)
        sequence.fit_sequence(
            [["update_settings", {"lens_light_add_fixed": [[0, list(shape)]]}], ["least_squares", {}]]
        )


def main():
    table(
        "The whole likelihood", ["fit", "ours", "peer", "ratio"], [with_a_dispersion(), *beside_lenstronomy()]
    )
