"""What a spherical dispersion adds to the image likelihood of the paper's mock lens."""

import itertools

from lenstronomy.Workflow.fitting_sequence import FittingSequence
from lenstronomy_gauss.paper.least_squares import best_fit

from lenstronomy_gauss import KinematicLikelihood
from lenstronomy_gauss.paper.fits import Fit

from .timing import duration, seconds, table


def main():
    fit = Fit("all_gaussian")
    vectors, settings = best_fit(fit).draw(500), fit.kwargs_sequence
    slit, seeing = {"aperture_type": "slit", "length": 1, "width": 1}, {"psf_type": "GAUSSIAN", "fwhm": 0.7}
    kinematics = KinematicLikelihood(0.5, 2.0, fit.kwargs_model, slit, seeing, [250.0], [10.0])
    one_source = settings["kwargs_likelihood"]["custom_logL_addition"]
    settings["kwargs_likelihood"]["custom_logL_addition"] = lambda **each: (
        one_source(**each) + kinematics(**each)
    )
    walk = itertools.cycle(vectors)
    likelihoods = fit.likelihood, FittingSequence(**settings).likelihood_class
    image, joint = seconds(*(lambda _, each=each: each.logL(next(walk)) for each in likelihoods), rounds=61)
    row = ["the mock lens, `all_gaussian`", duration(image), duration(joint), f"{joint / image:.2f}"]
    table(
        "A dispersion in every likelihood call", ["likelihood", "image", "with a dispersion", "ratio"], [row]
    )
