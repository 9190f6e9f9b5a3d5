"""The models that are fitted to the mock lens, as settings of ``FittingSequence``."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel

from lenstronomy_gauss import FittingSequence, parameter_lists
from lenstronomy_gauss.mixture import Array
from lenstronomy_gauss.paper import mock
from lenstronomy_gauss.plugin.fitting.likelihood.point_sources import source_offsets

# The profiles of the stellar mass, the halo and the starlight.
PROFILES = {
    "fiducial": ("CHAMELEON", "NFW_ELLIPSE_POTENTIAL", "CHAMELEON"),
    "gaussian": ("SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_POTENTIAL", "SERSIC_ELLIPSE"),
    "all_gaussian": ("SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC", "SERSIC_ELLIPSE"),
    "traced": ("STARS_GAUSS_DEC", "NFW_ELLIPSE_POTENTIAL", "MGE_SET_ELLIPSE"),
}
PAPER_GRID = {"n_sigma": 15, "sigma_start_mult": 0.02, "sigma_end_mult": 15.0}
LIGHT_GAUSSIANS, LIGHT_WIDTHS = 10, {"sigma_min": 0.035, "sigma_width": 4.965}  # arcsec
SOURCE_SCATTER = 0.001  # arcsec: how closely the quasar's images must map to one point

# Each parameter's initial value, which is offset from the truth, and the limits of its flat prior.
_Ranges = dict[str, tuple[Any, Any, Any]]
_ELLIPSE: _Ranges = {
    "e1": (0.05, -0.5, 0.5),
    "e2": (0.1, -0.5, 0.5),
    "center_x": (0.02, -0.5, 0.5),
    "center_y": (-0.02, -0.5, 0.5),
}
_CHAMELEON: _Ranges = {"w_c": (0.08, 0.001, 0.5), "w_t": (1.0, 0.5, 10.0), **_ELLIPSE}
_SERSIC: _Ranges = {"R_sersic": (1.0, 0.1, 5.0), "n_sersic": (4.0, 1.0, 8.0), **_ELLIPSE}
_HALO: _Ranges = {"alpha_Rs": (1.4, 0.0, 5.0), **_ELLIPSE}
_SHEAR: _Ranges = {"gamma1": (0.0, -0.3, 0.3), "gamma2": (0.0, -0.3, 0.3)}
_HOST: _Ranges = {"R_sersic": (0.4, 0.02, 2.0), "n_sersic": (2.5, 0.5, 6.0), **_ELLIPSE}


@dataclass(frozen=True)
class Fit:
    """One model of the mock lens, and the noise realisation that it is fitted to.

    Parameters
    ----------
    name
        The model's name, a key of PROFILES.
    seed
        The seed of the image's noise.
    paper_gaussians
        Whether the ``gaussian`` fit uses the paper's 15 Gaussians instead of the default decomposition.
    brightness
        The mock's magnitudes, sky level and stellar mass.
    """

    name: str
    seed: int = 0
    paper_gaussians: bool = False
    brightness: mock.Brightness = mock.MOCKS["faint"]

    def __post_init__(self) -> None:
        if self.name not in PROFILES:
            raise ValueError(f"there is no fit named {self.name!r}: choose from {', '.join(PROFILES)}")

    @property
    def data(self) -> mock.Mock:
        """The simulated image that is fitted."""
        return mock.simulate(self.seed, self.brightness)

    @property
    def kwargs_model(self) -> dict[str, Any]:
        """The model's lists of profiles, as lenstronomy's ``kwargs_model``."""
        stars, halo, light = PROFILES[self.name]
        grid = PAPER_GRID if self.paper_gaussians and self.name == "gaussian" else {}
        return {
            "lens_model_list": [stars, halo, "SHEAR"],
            "lens_profile_kwargs_list": [dict(grid), {}, {}],
            "lens_light_model_list": [light],
            "lens_light_profile_kwargs_list": [{"n_comp": LIGHT_GAUSSIANS} if self.name == "traced" else {}],
            "source_light_model_list": ["SERSIC_ELLIPSE"],
            "point_source_model_list": ["LENSED_POSITION"],
            "fixed_magnification_list": [False],
        }

    @property
    def kwargs_sequence(self) -> dict[str, Any]:
        """The keyword arguments of the ``FittingSequence`` for this model and image."""
        data, kwargs_model, traced = self.data, self.kwargs_model, self.name == "traced"
        amplitude: _Ranges = {"alpha_1": (0.5, 0.0, 5.0)}
        light = _ELLIPSE if traced else _CHAMELEON
        if self.name.endswith("gaussian"):
            light, amplitude = _SERSIC, {"k_eff": (0.2, 0.0, 5.0)}
        shared = {} if traced else light
        quasar: _Ranges = {}
        for name, true in (("ra_image", data.quasar_x), ("dec_image", data.quasar_y)):
            brightest_pixel = mock.PIXEL * (np.floor(true / mock.PIXEL) + 0.5)
            quasar[name] = (brightest_pixel, brightest_pixel - 0.2, brightest_pixel + 0.2)
        return {
            "kwargs_data_joint": {"multi_band_list": [data.band], "multi_band_type": "single-band"},
            "kwargs_model": kwargs_model,
            "kwargs_constraints": {
                "joint_lens_with_light": [[0, 0, list(shared)], [0, 1, ["center_x", "center_y"]]],
                "joint_source_with_point_source": [[0, 0]],
                "num_point_source_list": [4],
            },
            # Unlike lenstronomy's term, this has no magnification weighting. Stored chains depend on it.
            "kwargs_likelihood": {
                "source_position_likelihood": False,
                "custom_logL_addition": OneSource(kwargs_model),
            },
            "kwargs_params": {
                "lens_model": parameter_lists(
                    {**amplitude, **({"gradient": 0.0} if traced else light)},
                    {**_HALO, "Rs": mock.HALO["Rs"]},
                    {**_SHEAR, "ra_0": 0.0, "dec_0": 0.0},
                ),
                "lens_light_model": parameter_lists({**light, **(LIGHT_WIDTHS if traced else {})}),
                "source_model": parameter_lists(_HOST),
                "point_source_model": parameter_lists(quasar),
            },
        }

    def best(self, mpi: bool = False) -> FittingSequence:
        """Fit the model by least squares, starting away from the truth, and return the sequence."""
        sequence = FittingSequence(**self.kwargs_sequence, mpi=mpi, verbose=False)
        step = "follow_light" if self.name == "traced" else "least_squares"
        sequence.fit_sequence([[step, {"progress": False}]])
        return sequence


class OneSource:
    """A source-plane likelihood that requires the quasar's images to map to one point."""

    def __init__(self, kwargs_model: dict[str, Any]) -> None:
        self._kwargs_model = kwargs_model

    def __call__(self, **kwargs: Any) -> float:
        return -0.5 * float(np.sum(self.residuals(**kwargs) ** 2))

    @functools.cached_property
    def _lens(self) -> LensModel:
        model = self._kwargs_model
        return LensModel(model["lens_model_list"], profile_kwargs_list=model["lens_profile_kwargs_list"])

    def residuals(self, kwargs_lens: list[dict], kwargs_ps: list[dict], **_: Any) -> Array:
        """Offsets of the images' source positions from their mean, in units of SOURCE_SCATTER."""
        x, y = kwargs_ps[0]["ra_image"], kwargs_ps[0]["dec_image"]
        return source_offsets(self._lens, x, y, kwargs_lens).ravel() / SOURCE_SCATTER
