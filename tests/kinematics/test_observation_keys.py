"""Every type and key that the installed lenstronomy takes for an aperture or seeing is classed."""

import inspect
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from lenstronomy.GalKin import aperture, psf
from numpy.testing import assert_array_equal

from lenstronomy_gauss.plugin.kinematics.instrument import APERTURES, SEEING, observation

from . import models
from .test_observation import APERTURES as EXAMPLES
from .test_observation import BINS

PSFS = {
    "GAUSSIAN": {"fwhm": 0.7},
    "MOFFAT": {"fwhm": 0.7, "moffat_beta": 2.5},
    "MULTI_GAUSSIAN": {"amplitudes": np.array([1.0, 2.0]), "sigmas": np.array([0.2, 0.5])},
    "PIXEL": {"kernel": np.outer([1.0, 3, 1], [1.0, 3, 1]), "delta_pix": 0.2},
}
CASES = [("aperture_type", name) for name in APERTURES] + [("psf_type", name) for name in SEEING]


def offered(dispatcher, key):
    """lenstronomy keeps no list of its types, so they are read from the branches that build them."""
    source = inspect.getsource(dispatcher.__init__)
    found = re.findall(rf'{key} == "(\w+)":\s+self\.\w+ = (\w+)\(', source)
    assert len(found) == len(re.findall(r"\*\*kwargs_\w+\s*\)\n", source)) >= 4
    return [(key, name, getattr(inspect.getmodule(dispatcher), kind)) for name, kind in found]


def example(key, name):
    if key == "aperture_type":
        return APERTURES[name], EXAMPLES[name][0]
    return SEEING[name], {key: name, **PSFS[name]}


def observe(kwargs):
    return (
        observation(kwargs, models.SEEING) if "aperture_type" in kwargs else observation(models.SLIT, kwargs)
    )


@pytest.mark.parametrize(
    ("key", "name", "theirs"), offered(aperture.Aperture, "aperture_type") + offered(psf.PSF, "psf_type")
)
def test_lenstronomys_types_and_keys_are_classed(key, name, theirs):
    kind, _ = example(key, name)
    ours, keys = inspect.signature(kind.make).parameters, inspect.signature(theirs).parameters
    assert set(keys) <= {*ours, *kind.unused}
    assert {each: keys[each].default for each in ours} == {each: ours[each].default for each in ours}


@pytest.mark.parametrize(("key", "name"), CASES)
def test_each_honoured_key_changes_the_observation_and_refuses_a_mask(key, name):
    kind, kwargs = example(key, name)
    for each in inspect.signature(kind.make).parameters.keys() - {"bins"}:
        assert observe(kwargs | {each: np.add(kwargs[each], 0.02)}) != observe(kwargs)
        assert observe(kwargs | {each: np.ma.array(kwargs[each])}) == observe(kwargs)
        with pytest.raises(ValueError, match=f"{name}.*{each} has masked values"):
            observe(kwargs | {each: np.ma.masked_equal(kwargs[each], np.ravel(kwargs[each])[0])})


@pytest.mark.parametrize(("key", "name"), CASES)
def test_unused_keys_are_accepted_and_others_are_refused_by_name(key, name):
    kind, kwargs = example(key, name)
    assert observe(kwargs | dict.fromkeys(kind.unused, 3)) == observe(kwargs)
    with pytest.raises(TypeError, match=f"{name}.*centre_ra"):
        observe(kwargs | {"centre_ra": 0.1})


def test_a_masked_spaxel_is_left_out():
    binned = EXAMPLES["IFU_binned"][0]
    masked = np.ma.array(np.where(BINS < 0, 9999, BINS), mask=BINS < 0)
    assert observe(binned | {"bins": masked}) == observe(binned)
    assert observe(binned | {"bins": np.ma.masked_invalid(np.where(BINS < 0, np.nan, BINS))}) == observe(
        binned
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(arrays(np.int64, BINS.shape, elements=st.integers(-2, 9)).filter(lambda bins: bins.max() >= 0))
def test_each_bin_has_the_area_of_its_spaxels_or_is_nan(bins):
    seen = observe(EXAMPLES["IFU_binned"][0] | {"bins": bins})
    counts = np.bincount(bins[bins >= 0])
    areas = seen.aperture.as_map(seen.sampling(0, 0).extents[0])
    assert_array_equal(np.round(areas / 0.3**2, 9), np.where(counts, counts, np.nan))
