"""The search for the lens reads the priors of the fit."""

import numpy as np
import pytest
from astropy.io import fits

from lenstronomy_gauss.finding.priors import SearchPriors
from lenstronomy_gauss.pipeline.modelling.system import LensSystem
from lenstronomy_gauss.pipeline.options import Options
from lenstronomy_gauss.pipeline.reading.band import Band
from lenstronomy_gauss.plugin.fitting.steps import source_steps

from ..fitting.lens import PSF

ONES = np.ones((20, 20))
BAND = Band(
    ONES, ONES, ONES > 0, PSF["kernel_point_source"], None, 0.1 * np.eye(2), (-1.0, -1.0), fits.Header()
)
WIDTHS = "ellipticity=0+-0.11 offset=0+-0.07 shear=0+-0.13"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, SearchPriors()),
        ({"mass": "power-law"}, SearchPriors()),
        ({"priors": WIDTHS}, SearchPriors(ellipticity=0.11, offset=0.07, shear=0.13)),
        (
            {"mass": "power-law", "priors": f"slope=2.2+-0.1 {WIDTHS}"},
            SearchPriors((2.2, 0.1), ellipticity=0.11, offset=0.07, shear=0.13),
        ),
    ],
)
def test_the_search_is_given_the_fits_priors(options, expected, monkeypatch):
    monkeypatch.setattr(source_steps, "find", lambda frame, center, radius, priors, report: priors)
    system = LensSystem.of(BAND, Options(ONES, **options))
    searched = system.sequence()._search(0, None, None, False)
    assert searched == expected
    for name in ("ellipticity", "offset", "shear"):
        assert getattr(searched, name) == system.priors[name].width
