"""EPL_GAUSS_DEC beside lenstronomy's EPL."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lenstronomy.LensModel.lens_model import LensModel

from lenstronomy_gauss import lensing
from lenstronomy_gauss.mixture import ImpossibleModel

from .. import schramm
from ..kinematics import direct
from ..kinematics.models import FWHM, galkin

NAME = "EPL_GAUSS_DEC"
OURS, THEIRS = (LensModel([name]).lens_model.func_list[0] for name in (NAME, "EPL"))
X, Y = schramm.points(1, 0.4, 12)


@given(
    theta_E=st.floats(0.01, 100),
    gamma=st.floats(1.5, 2.5),
    q=st.sampled_from([1, 0.999, 0.02, 0.004]) | st.floats(0.05, 1),
)
def test_equals_epl(theta_E, gamma, q):
    kwargs = {
        "theta_E": theta_E,
        "gamma": gamma,
        **schramm.ellipticity(q, 0.4),
        "center_x": 0.3,
        "center_y": -1,
    }
    for method, allowed in (("function", 1e-6), ("derivatives", 1e-6), ("hessian", 1e-5)):
        ours, theirs = (getattr(profile, method)(X + 0.3, Y - 1, **kwargs) for profile in (OURS, THEIRS))
        assert schramm.worst(ours, theirs) < allowed, method


@pytest.mark.parametrize("gamma", [1.5, 2.0, 2.5])
def test_its_gaussians_are_the_same_lens(gamma):
    kwargs, r = {"theta_E": 1.2, "gamma": gamma, "e1": 0.2, "e2": -0.1}, np.geomspace(0.01, 100, 5)
    (mixture,) = OURS.mixtures(**kwargs)
    assert schramm.worst(lensing.deflection(mixture, X, Y, 1e-6), THEIRS.derivatives(X, Y, **kwargs)) < 1e-6
    for method in ("mass_3d_lens", "density_lens"):
        np.testing.assert_allclose(
            getattr(OURS, method)(r, **kwargs), getattr(THEIRS, method)(r, **kwargs), 1e-6
        )


def test_kinematics_match_direct_integration():
    kwargs = {"theta_E": 1.2, "gamma": 2.1}
    image = direct.spherical(
        lambda r: THEIRS.density_lens(r, **kwargs), lambda r: 1 / (r * (r + 0.6) ** 3), lambda r: 0
    )
    ours = galkin([NAME], ["HERNQUIST"], "isotropic", "spherical").dispersion(
        [kwargs], [{"amp": 1, "Rs": 0.6}], {}
    )
    assert ours == pytest.approx(direct.observe(image, [direct.rectangle(1, 1, FWHM)])[0], rel=1e-4)


def test_same_parameters_and_limits():
    for attribute in ("param_names", "lower_limit_default", "upper_limit_default"):
        assert getattr(OURS, attribute) == getattr(THEIRS, attribute)
    np.testing.assert_allclose(
        OURS.derivatives(1, 2, 1.2, 2.1, 0.1, 0), THEIRS.derivatives(1, 2, 1.2, 2.1, 0.1, 0), 1e-6
    )
    assert pickle.loads(pickle.dumps(OURS)).function(1, 2, 1.2, 2.1) == OURS.function(1, 2, 1.2, 2.1)


@pytest.mark.parametrize("e1", [0.2, 0.999, 3])
def test_shapes_and_bad_coordinates(e1):
    x, y = np.array([[1, np.nan, np.inf]]), np.ones((2, 1))
    with np.errstate(invalid="ignore"):
        fields = [
            OURS.function(x, y, 1, 2, e1),
            *OURS.derivatives(x, y, 1, 2, e1),
            *OURS.hessian(x, y, 1, 2, e1),
        ]
    np.testing.assert_array_equal(np.isfinite(fields), np.broadcast_to([True, False, False], (7, 2, 3)))
    assert isinstance(OURS.function(1, 2, 1, 2, e1), float)


def test_the_ends_of_the_range():
    assert OURS.derivatives(1, 2, theta_E=0, gamma=2) == (0, 0)
    np.testing.assert_allclose(OURS.derivatives(1, 2, theta_E=3, gamma=1), (1, 2))
    for kwargs in ({"theta_E": -1, "gamma": 2}, {"theta_E": 1, "gamma": 3}, {"theta_E": 1, "gamma": 0.9}):
        with pytest.raises(ImpossibleModel, match=f"{NAME}: (theta_E|gamma) must be"):
            OURS.derivatives(1, 2, **kwargs)
    with pytest.raises(TypeError, match="missing parameter 'gamma'"):
        OURS.derivatives(1, 2, theta_E=1)
