"""Masks, units and empty bins in a likelihood's data, and the figure of that data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lenstronomy_gauss import KinematicLikelihood

from .models import SEEING, SHELLS, SLIT, ifu
from .test_conventions import BINS, LIGHT, MASS, MODEL, api

DATA, ERRORS = np.array([290.0, 280.0, 270.0, 250.0]), np.array([5.0, 6.0, 7.0, 8.0])
COVARIANCE = np.diag(ERRORS**2) + 20


def likelihood(*data, aperture=SHELLS, model=MODEL, **options):
    seeing = SEEING if isinstance(aperture, dict) else len(aperture) * [SEEING]
    return KinematicLikelihood(0.5, 2.0, model, aperture, seeing, *data, **options)


def gaussian(kept, covariance):
    residuals = (api(aperture=SHELLS).velocity_dispersion(MASS, LIGHT, {}) - DATA)[kept]
    return -0.5 * residuals @ np.linalg.solve(covariance[np.ix_(kept, kept)], residuals)


def spoilt(values, mask, rubbish=9999.0):
    return np.ma.array(np.where(mask, rubbish, values), mask=mask)


@given(st.lists(st.booleans(), min_size=4, max_size=4).filter(any), st.sampled_from([9999.0, 0.0, np.nan]))
def test_masked_segments_are_left_out_with_their_rows_of_the_covariance(kept, rubbish):
    mask = ~np.array(kept)
    data, cross = spoilt(DATA, mask, rubbish), spoilt(COVARIANCE, mask | mask[:, None], rubbish)
    independent = [likelihood(data, ERRORS), likelihood(DATA, spoilt(ERRORS, mask, rubbish))]
    correlated = [
        likelihood(data, covariance=cross.data),
        likelihood(DATA, covariance=cross),
        likelihood(data, covariance=COVARIANCE[np.ix_(kept, kept)]),
    ]
    for solvers, covariance in [(independent, np.diag(ERRORS**2)), (correlated, COVARIANCE)]:
        for solver in solvers:
            assert solver(MASS, None, LIGHT) == pytest.approx(gaussian(kept, covariance))
            assert solver.residuals(MASS, LIGHT).size == sum(kept)
            assert np.isfinite(solver.predict(MASS, LIGHT)).sum() == 4


MASK = np.array([False, True, False, False])


@pytest.mark.parametrize(
    "data",
    [
        [290.0, np.ma.masked, 270.0, 250.0],
        [spoilt(DATA, MASK)],
        [list(spoilt(DATA, MASK).reshape(2, 2))],
        MaskedColumn(spoilt(DATA, MASK), unit="km/s"),
        Masked(1000 * spoilt(DATA, MASK).data * units.m / units.s, mask=MASK),
    ],
)
def test_masks_and_units_in_any_container(data):
    assert likelihood(data, ERRORS)(MASS, None, LIGHT) == pytest.approx(gaussian(~MASK, np.diag(ERRORS**2)))


@pytest.mark.filterwarnings("ignore::lenstronomy_gauss.AccuracyWarning")
def test_a_masked_segment_cannot_make_a_model_impossible():
    model = MODEL | {"lens_light_model_list": 2 * ["GAUSSIAN"]}
    light = [{"sigma": 0.3}, {"sigma": 2.0}]  # negative in the last annulus alone
    options = {"model": model, "light_amplitudes": [1.0, -0.5]}
    assert likelihood(DATA, ERRORS, **options)(MASS, None, light) == -np.inf
    solver = likelihood(spoilt(DATA, [False, False, True, True]), ERRORS, **options)
    assert np.isfinite(solver(MASS, None, light))
    assert np.isnan(solver.predict(MASS, light)[-1])


def test_a_bin_without_spaxels_is_not_fitted():
    binned = ifu(3) | {"aperture_type": "IFU_binned", "bins": BINS}
    model = api(aperture=ifu(3)).velocity_dispersion_map(MASS, LIGHT, {}, voronoi_bins=BINS)
    solver = likelihood([250.0, model + 2], [1e9, np.where(np.isnan(model), 0, 2)], aperture=[SLIT, binned])
    assert_allclose(solver.predict(MASS, LIGHT)[1:], model, rtol=1e-6)
    assert solver(MASS, None, LIGHT) == pytest.approx(-1.5, rel=1e-3)


def test_other_masks_are_refused():
    two = np.ma.array([0.1, 9999.0], mask=[False, True])
    model, light = MODEL | {"lens_light_model_list": ["MULTI_GAUSSIAN"]}, [{"amp": [1, 1], "sigma": [0.3, 1]}]
    for attempt in [
        lambda: likelihood(np.ma.masked_all(4), ERRORS),
        lambda: likelihood(DATA, covariance=np.ma.masked_equal(COVARIANCE, 20)),
        lambda: likelihood(DATA, ERRORS, model=model, light_amplitudes=[two]),
        lambda: api(model).velocity_dispersion(MASS, [light[0] | {"amp": two}], {}),
        lambda: api(model, anisotropy="const").velocity_dispersion(MASS, light, {"beta": two}),
    ]:
        with pytest.raises(ValueError, match="masked"):
            attempt()


def test_the_figure_shows_data_model_and_residuals_of_every_kind_of_aperture():
    apertures = [SLIT, SHELLS, ifu(3), ifu(3) | {"aperture_type": "IFU_binned", "bins": BINS}, SLIT]
    model = api(aperture=apertures, seeing=5 * [SEEING], multi_observations=True).velocity_dispersion(
        MASS, LIGHT, {}
    )
    pulls = np.linspace(-2, 2, model.size)
    solver = likelihood(spoilt(model + 4 * pulls, np.arange(21) == 5), np.full(21, 4.0), aperture=apertures)
    figure = solver.plot(kwargs_lens=MASS, kwargs_lens_light=LIGHT, kwargs_source=[])
    assert f"{-2 * solver(MASS, None, LIGHT):.1f} for 17 " in figure.get_suptitle()
    annuli, grid, bins, slits = (row.axes for row in figure.subfigs)
    for (values, residuals), places in [(annuli, slice(1, 5)), (slits, [0, 20])]:
        assert_allclose(np.float64(values.lines[0].get_ydata()), (model + 4 * pulls)[places])
        assert_allclose([line[0, 1] for line in values.collections[-1].get_segments()], model[places])
        assert_allclose(np.float64(residuals.lines[1].get_ydata()), pulls[places], atol=1e-9)
    assert_allclose(annuli[0].lines[0].get_xdata().astype(float), [0.1, 0.35, 0.75, 1.5])
    for panels, places in [(grid, np.arange(5, 14)), (bins, 14 + BINS[BINS >= 0])]:
        shown = [axes.collections[0].get_array().filled(np.nan) for axes in panels[:3]]
        fitted = np.where(places == 5, np.nan, 1)
        expected = [fitted * (model + 4 * pulls)[places], model[places], fitted * pulls[places]]
        assert_allclose(shown, expected, atol=1e-9)
    middles = [path.vertices[:4].mean(axis=0) for path in grid[0].collections[0].get_paths()]
    assert_allclose(
        middles, np.column_stack([ifu(3)[key].ravel() for key in ("x_grid", "y_grid")]), atol=1e-12
    )
    figure.canvas.draw()
    plt.close(figure)
