import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.SimulationAPI.observation_api import SingleBand
from lenstronomy.SimulationAPI.ObservationConfig.HST import HST
from lenstronomy.Util.param_util import ellipticity2phi_q

from lenstronomy_gauss.paper import mock

BRIGHT = mock.MOCKS["bright"]


def test_ellipticity_is_lenstronomys():
    angle, axis_ratio = ellipticity2phi_q(**mock.ellipticity(0.7, -25))
    assert (np.degrees(angle), axis_ratio) == pytest.approx((-25, 0.7))


@pytest.mark.parametrize("brightness", mock.MOCKS.values())
def test_the_quasar_has_four_images_of_the_hosts_centre(brightness):
    data = mock.simulate(0, brightness)
    x, y = LensModel(mock.LENS_MODELS).ray_shooting(data.quasar_x, data.quasar_y, brightness.kwargs_lens)
    assert x == pytest.approx([mock.HOST["center_x"]] * 4, abs=1e-7)
    assert y == pytest.approx([mock.HOST["center_y"]] * 4, abs=1e-7)


def test_light_traces_the_stellar_mass():
    x, y = np.array([0.01, 0.05, 1, -1]), np.array([0.01, -0.05, 1, 1])
    kappa = LensModel(["CHAMELEON"]).kappa(x, y, BRIGHT.kwargs_lens[:1])
    light = LightModel(["CHAMELEON"]).surface_brightness(x, y, [{"amp": 1, **mock.STARS}])
    assert kappa / light == pytest.approx(kappa[0] / light[0], rel=1e-4)


def test_the_seed_draws_only_the_noise_which_is_as_large_as_stated():
    first, second = mock.simulate(0, BRIGHT), mock.simulate(1, BRIGHT)
    difference = (first.image - second.image) / (np.sqrt(2) * first.noise)
    assert abs(difference.mean()) < 4 / mock.PIXELS
    assert difference.std() == pytest.approx(1, abs=4 / (np.sqrt(2) * mock.PIXELS))
    assert np.array_equal(first.image, mock.simulate.__wrapped__(0, BRIGHT).image)


def test_the_sky_is_as_noisy_as_lenstronomys_f160w():
    band = SingleBand(**{**HST("WFC3_F160W", "GAUSSIAN").kwargs_single_band(), "exposure_time": 2197})
    assert mock.simulate(0, BRIGHT).noise.min() == pytest.approx(band.background_noise, rel=0.02)


def test_the_psf_has_the_stated_width():
    line = mock.simulate(0, BRIGHT).band[1]["kernel_point_source"].sum(axis=0)
    offsets = mock.PIXEL * (np.arange(line.size) - line.size // 2)
    variance = np.average(offsets**2, weights=line)
    assert np.sqrt(8 * np.log(2) * variance) == pytest.approx(mock.PSF_FWHM, rel=1e-4)
