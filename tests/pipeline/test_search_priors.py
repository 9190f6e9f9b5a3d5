"""The search for the lens reads the priors of the fit."""

import numpy as np
import pytest
from lenstronomy.Cosmo.lens_cosmo import LensCosmo

from lenstronomy_gauss.finding.priors import SearchPriors
from lenstronomy_gauss.pipeline.modelling import locating
from lenstronomy_gauss.pipeline.options import Options
from lenstronomy_gauss.pipeline.reading.inputs import read_inputs

from ..fitting.lens import PSF

WIDTHS = "ellipticity=0+-0.11 offset=0+-0.07 shear=0+-0.13"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, SearchPriors()),
        ({"priors": "neighbour_mass=1+-0.2"}, SearchPriors(neighbour_mass=(1, 0.2))),
        ({"mass": "power-law"}, SearchPriors()),
        ({"priors": WIDTHS}, SearchPriors(ellipticity=0.11, offset=0.07, shear=0.13)),
        (
            {"mass": "power-law", "priors": f"slope=2.2+-0.1 {WIDTHS}"},
            SearchPriors((2.2, 0.1), ellipticity=0.11, offset=0.07, shear=0.13),
        ),
    ],
)
def test_the_search_is_given_the_fits_priors(options, expected, monkeypatch):
    def find(frames, hints, *_):
        raise LookupError(hints.priors)

    monkeypatch.setattr(locating, "find", find)
    image = np.random.default_rng(0).normal(size=(20, 20))
    options = Options(image, PSF["kernel_point_source"], noise=1.0, pixel_scale=0.1, **options)
    with pytest.raises(LookupError) as given:
        locating.located(read_inputs(options), options, False)
    assert given.value.args == (expected,)


def test_a_dispersion_gives_the_radius_that_the_search_expects():
    fibre = {
        "sigma_v": 263,
        "sigma_v_error": 9,
        "aperture_radius": 1.5,
        "seeing": 1.4,
        "z_lens": 0.22,
        "z_source": 0.61,
    }
    options = Options(np.eye(20), PSF["kernel_point_source"], noise=1.0, pixel_scale=0.1, **fibre)
    radius, _ = locating.hints_of(read_inputs(options), options).priors.radius
    assert radius == pytest.approx(LensCosmo(0.22, 0.61).sis_sigma_v2theta_E(263))
