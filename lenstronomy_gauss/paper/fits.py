"""The three models that are fitted to the mock lens, as settings of lenstronomy's ``FittingSequence``."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.Sampling.likelihood import Likelihood
from lenstronomy.Workflow.fitting_sequence import FittingSequence

from lenstronomy_gauss.mixture import Array
from lenstronomy_gauss.paper import mock

# The profiles of the stellar mass, the halo and the starlight.
PROFILES = {
    "fiducial": ("CHAMELEON", "NFW_ELLIPSE_POTENTIAL", "CHAMELEON"),
    "gaussian": ("SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_POTENTIAL", "SERSIC_ELLIPSE"),
    "all_gaussian": ("SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC", "SERSIC_ELLIPSE"),
}
PAPER_GRID = {"n_sigma": 15, "sigma_start_mult": 0.02, "sigma_end_mult": 15.0}
SOURCE_SCATTER = 0.001  # arcsec: how closely the quasar's images must map to one point

# Each parameter's first guess, which is away from the truth, and the limits of its flat prior.
_Ranges = dict[str, tuple[Any, Any, Any]]
_ELLIPSE: _Ranges = {
    "e1": (0.05, -0.5, 0.5),
    "e2": (0.1, -0.5, 0.5),
    "center_x": (0.02, -0.5, 0.5),
    "center_y": (-0.02, -0.5, 0.5),
}
_CHAMELEON: _Ranges = {"w_c": (0.08, 0.001, 0.5), "w_t": (1.0, 0.5, 10.0), **_ELLIPSE}
_SERSIC: _Ranges = {"R_sersic": (1.0, 0.1, 5.0), "n_sersic": (4.0, 1.0, 8.0), **_ELLIPSE}
_HALO: _Ranges = {"Rs": (5.0, 1.0, 50.0), "alpha_Rs": (1.4, 0.0, 5.0), **_ELLIPSE}
_SHEAR: _Ranges = {"gamma1": (0.0, -0.3, 0.3), "gamma2": (0.0, -0.3, 0.3)}
_HOST: _Ranges = {"R_sersic": (0.4, 0.02, 2.0), "n_sersic": (2.5, 0.5, 6.0), **_ELLIPSE}


@dataclass(frozen=True)
class Fit:
    """One model of one image. It is small enough to send to a worker, which builds the likelihood once.

    Parameters
    ----------
    name
        ``fiducial``, ``gaussian`` or ``all_gaussian``.
    seed
        The seed of the image's noise.
    paper_gaussians
        Whether the ``gaussian`` fit uses the paper's 15 Gaussians instead of the default decomposition.
    """

    name: str
    seed: int = 0
    paper_gaussians: bool = False

    def __post_init__(self) -> None:
        if self.name not in PROFILES:
            raise ValueError(f"there is no fit named {self.name!r}: choose from {', '.join(PROFILES)}")

    @property
    def kwargs_model(self) -> dict[str, Any]:
        """lenstronomy's lists of profiles."""
        stars, halo, light = PROFILES[self.name]
        grid = PAPER_GRID if self.paper_gaussians and self.name == "gaussian" else {}
        return {
            "lens_model_list": [stars, halo, "SHEAR"],
            "lens_profile_kwargs_list": [dict(grid), {}, {}],
            "lens_light_model_list": [light],
            "source_light_model_list": ["SERSIC_ELLIPSE"],
            "point_source_model_list": ["LENSED_POSITION"],
            "fixed_magnification_list": [False],
        }

    @property
    def kwargs_sequence(self) -> dict[str, Any]:
        """The arguments of ``FittingSequence``."""
        data = mock.simulate(self.seed)
        if self.name == "fiducial":
            light, amplitude = _CHAMELEON, {"alpha_1": (0.5, 0.0, 5.0)}
        else:
            light, amplitude = _SERSIC, {"k_eff": (0.2, 0.0, 5.0)}
        quasar: _Ranges = {}
        for name, true in (("ra_image", data.quasar_x), ("dec_image", data.quasar_y)):
            brightest_pixel = mock.PIXEL * (np.floor(true / mock.PIXEL) + 0.5)
            quasar[name] = (brightest_pixel, brightest_pixel - 0.2, brightest_pixel + 0.2)
        return {
            "kwargs_data_joint": {"multi_band_list": [data.band], "multi_band_type": "single-band"},
            "kwargs_model": self.kwargs_model,
            "kwargs_constraints": {
                "joint_lens_with_light": [[0, 0, list(light)], [0, 1, ["center_x", "center_y"]]],
                "joint_source_with_point_source": [[0, 0]],
                "num_point_source_list": [4],
            },
            # lenstronomy's own term for the source's position takes longer than the whole image.
            "kwargs_likelihood": {
                "source_position_likelihood": False,
                "custom_logL_addition": self._log_one_source,
            },
            "kwargs_params": {
                "lens_model": _parameters(
                    [{**amplitude, **light}, _HALO, _SHEAR],
                    fixed=[{}, {"Rs": mock.HALO["Rs"]}, {"ra_0": 0.0, "dec_0": 0.0}],
                ),
                "lens_light_model": _parameters([light], fixed=[{}]),
                "source_model": _parameters([_HOST], fixed=[{}]),
                "point_source_model": _parameters([quasar], fixed=[{}]),
            },
        }

    @property
    def likelihood(self) -> Likelihood:
        """lenstronomy's likelihood, whose ``param`` converts between vectors and keyword arguments."""
        return _build(self)[0]

    @property
    def start(self) -> Array:
        """The first guess, as a vector of sampled parameters."""
        return _build(self)[1].copy()

    @property
    def lens(self) -> LensModel:
        """The mass model."""
        return self.likelihood.image_likelihood.imSim.LensModel

    def log_likelihoods(self, vectors: Array) -> Array:
        """The logarithm of the likelihood for each row of ``vectors``."""
        likelihood = self.likelihood
        return np.array([likelihood.logL(vector) for vector in vectors], dtype=float)

    def solve(self, vector: Array) -> tuple[Array, dict[str, Any]]:
        """The model image in electrons/s, and lenstronomy's keyword arguments with the best amplitudes."""
        kwargs = self.likelihood.param.args2kwargs(vector)
        del kwargs["kwargs_tracer_source"]
        simulator = self.likelihood.image_likelihood.imSim
        simulator.reset_point_source_cache(False)
        image, _, _, amplitudes = simulator.image_linear_solve(**kwargs)
        parts = [kwargs[f"kwargs_{part}"] for part in ("lens", "source", "lens_light", "ps")]
        simulator.update_linear_kwargs(amplitudes, *parts)
        return image, kwargs

    def residuals(self, vector: Array) -> Array:
        """Every pixel's residual over its noise, then the source's: their squares add up to -2 ln L."""
        data = mock.simulate(self.seed)
        image, kwargs = self.solve(vector)
        source = self._source_offsets(kwargs["kwargs_lens"], kwargs["kwargs_ps"])
        return np.concatenate([((data.image - image) / data.noise).ravel(), source])

    def _source_offsets(self, kwargs_lens: list[dict], kwargs_ps: list[dict]) -> Array:
        source = np.array(
            self.lens.ray_shooting(kwargs_ps[0]["ra_image"], kwargs_ps[0]["dec_image"], kwargs_lens)
        )
        return (source - source.mean(axis=1, keepdims=True)).ravel() / SOURCE_SCATTER

    def _log_one_source(self, kwargs_lens: list[dict], kwargs_ps: list[dict], **_: Any) -> float:
        offsets = self._source_offsets(kwargs_lens, kwargs_ps)
        return -0.5 * float(offsets @ offsets)


def _parameters(profiles: list[_Ranges], fixed: list[dict[str, float]]) -> list[list[dict[str, Any]]]:
    """lenstronomy's five lists: first guesses, spreads, fixed values, lower limits and upper limits."""
    guess, lower, upper = ([{name: row[i] for name, row in p.items()} for p in profiles] for i in range(3))
    spread = [{name: (high - low) / 20 for name, (_, low, high) in p.items()} for p in profiles]
    return [guess, spread, fixed, lower, upper]


@lru_cache(maxsize=8)
def _build(fit: Fit) -> tuple[Likelihood, Array]:
    sequence = FittingSequence(**fit.kwargs_sequence)
    return sequence.likelihood_class, sequence.param_class.kwargs2args(**sequence.best_fit(bijective=True))
