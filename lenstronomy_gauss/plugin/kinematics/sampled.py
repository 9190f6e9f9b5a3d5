"""The anisotropy, inclination, external convergence and distances sampled in ``kwargs_special``."""

import math
import re
from typing import Any

import numpy as np

from ...kinematics.jeans.anisotropy import check_names, checked
from ...mixture import Array, ImpossibleModel
from .components import Kwargs, reject_masked
from .cosmology import PARAMETERS, cosmological_distances
from .distances import Distances
from .notices import Notices

_ELEMENT = re.compile(r"(\w+)\[(\d+)\]")
_LOGARITHM = "log10_"
_REMEDY = (
    "give a prior in place of the name, such as scipy.stats.uniform(-0.5, 1); or for lenstronomy's own "
    "steps, put num_tau0=2 in kwargs_constraints and name 'tau0_list[0]' and 'tau0_list[1]'"
)


def is_prior(value: Any) -> bool:
    """Whether ``value`` is one of scipy.stats's distributions."""
    return hasattr(value, "support")


def quantiles(prior: Any) -> Array:
    """Seven quantiles of a prior, which are enough to tell two priors apart."""
    return np.asarray((prior.ppf if hasattr(prior, "ppf") else prior.icdf)(np.linspace(0.05, 0.95, 7)), float)


def _checked_prior(name: str, prior: Any) -> Any:
    try:
        values = quantiles(prior)
        valid = values.ndim == 1 and (np.diff(values) > 0).all() and np.isfinite(prior.logpdf(values)).all()
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            f"the prior of {name} must be one continuous distribution with valid parameters, such as "
            "scipy.stats.norm(0, 0.2)"
        )
    return prior


class SampledQuantities:
    """The quantities that may be fixed or sampled, as `KinematicLikelihood` describes them.

    ``priors`` has the distribution of each that was given one, by its name in ``kwargs_special``.
    ``distances`` is None if they are sampled, through the cosmology if ``kwargs_model`` samples that.
    """

    def __init__(
        self,
        kwargs_model: Kwargs,
        redshifts: tuple[float, float],
        anisotropy_model: str,
        kwargs_anisotropy: Kwargs,
        inclination: Any,
        kappa_ext: Any,
        distances: Distances | None,
    ) -> None:
        given = {**kwargs_anisotropy, "inclination": inclination, "kappa_ext": kappa_ext}
        self.priors = {name: _checked_prior(name, value) for name, value in given.items() if is_prior(value)}
        medians = {name: float(prior.median()) for name, prior in self.priors.items()}
        typical: Kwargs = {key: medians.get(key, value) for key, value in kwargs_anisotropy.items()}
        if not -math.inf < (sheet := medians.get("kappa_ext", kappa_ext)) < 1:
            raise ValueError(f"kappa_ext must be below 1, got {sheet}")
        self._anisotropy = [
            (key.removeprefix(_LOGARITHM), key.startswith(_LOGARITHM), key if key in medians else value)
            for key, value in kwargs_anisotropy.items()
        ]
        reject_masked(kwargs_anisotropy)
        names = dict.fromkeys(name for name, _, _ in self._anisotropy)
        check_names(anisotropy_model, names if len(names) == len(kwargs_anisotropy) else kwargs_anisotropy)
        for (name, in_log, _), value in zip(self._anisotropy, typical.values(), strict=True):
            if not isinstance(value, str):
                for number in np.ravel(value):
                    checked(name, 10**number if in_log else number)
        if isinstance(inclination, str):
            valid = inclination == "incli" or bool(_ELEMENT.fullmatch(inclination))
        else:
            valid = inclination is None or 0 <= medians.get("inclination", inclination) <= 180
        if not valid:
            raise ValueError(
                "inclination must be 'incli', an element such as 'tau0_list[1]', a prior, or between 0 and "
                f"180 degrees, got {inclination!r}"
            )
        self._cosmology = None
        if kwargs_model.get("cosmology_sampling"):
            self._cosmology = kwargs_model.get("cosmology_model", "FlatLambdaCDM")
            if self._cosmology not in PARAMETERS:
                raise ValueError(
                    f"cosmology_model must be one of {', '.join(PARAMETERS)}, got {self._cosmology!r}"
                )
        # In these modes lenstronomy turns kinematic_sampling off.
        self._mode = next(
            (k for k in ("cosmology_sampling", "distance_ratio_sampling") if kwargs_model.get(k)), None
        )
        self._redshifts, self._inclination, self._distances = redshifts, inclination, distances
        self._kappa_ext, self._notices = kappa_ext, Notices()
        self._first_d_d: float | None = None

    def anisotropy(self, kwargs_special: Kwargs) -> dict[str, Any]:
        parameters = {}
        for name, in_log, given in self._anisotropy:
            value = self._sampled(kwargs_special, given) if isinstance(given, str) else given
            parameters[name] = 10.0 ** np.clip(value, -300, 300) if in_log else value
        return parameters

    def inclination(self, kwargs_special: Kwargs) -> float | None:
        """The inclination in degrees, fixed or sampled."""
        if isinstance(self._inclination, str):
            return math.degrees(self._sampled(kwargs_special, self._inclination))
        if "inclination" not in self.priors:
            return self._inclination
        if not 0 <= (degrees := self._sampled(kwargs_special, "inclination")) <= 180:
            raise ImpossibleModel(f"the inclination must lie between 0 and 180 degrees, got {degrees}")
        return degrees

    def kappa_ext(self, kwargs_special: Kwargs) -> float:
        if "kappa_ext" not in self.priors:
            return self._kappa_ext
        if (kappa := self._sampled(kwargs_special, "kappa_ext")) >= 1:
            raise ImpossibleModel(f"kappa_ext must be below 1, got {kappa}")
        return kappa

    def distances(self, kwargs_special: Kwargs) -> Distances:
        if "z_sampling" in kwargs_special:
            self._notices.warn(
                "redshifts",
                "kwargs_special has z_sampling, but the kinematics keep z_lens={:g} and z_source={:g}: "
                "sample only the redshifts of other deflectors and sources".format(*self._redshifts),
            )
        if self._cosmology is not None:
            values = {key: self._sampled(kwargs_special, key) for key in PARAMETERS[self._cosmology]}
            return cosmological_distances(*self._redshifts, **values)
        if "H0" in kwargs_special:
            self._notices.warn(
                "cosmology",
                "kwargs_special has H0, which the kinematics do not use: give KinematicLikelihood the "
                "kwargs_model of the fit, with cosmology_sampling=True",
            )
        if self._distances is not None:
            if "D_d" in kwargs_special:
                self._warn_if_distance_varies(kwargs_special["D_d"])
            return self._distances
        time_delay, lens = self._sampled(kwargs_special, "D_dt"), self._sampled(kwargs_special, "D_d")
        if time_delay <= 0 or lens <= 0:
            raise ImpossibleModel(f"D_dt and D_d must be positive, got {time_delay} and {lens}")
        return Distances.sampled(lens, time_delay / ((1 + self._redshifts[0]) * lens))

    def _warn_if_distance_varies(self, d_d: float) -> None:
        """Warn if the unused ``D_d`` varies. A constant one is normal when only ``b_ani`` is sampled."""
        if self._first_d_d is None:
            self._first_d_d = d_d
        elif d_d != self._first_d_d:
            self._notices.warn(
                "distances",
                "D_d varies in kwargs_special, but the kinematics keep the distances of their cosmology: "
                "set sample_distances=True, or fix D_d",
            )

    def _sampled(self, kwargs_special: Kwargs, key: str) -> float:
        if key in kwargs_special:
            value = kwargs_special[key]
        else:
            element = _ELEMENT.fullmatch(key)
            if not (element and int(element[2]) < len(kwargs_special.get(element[1], ()))):
                raise ValueError(f"kwargs_special has no {key!r}; {self._advice(key)}")
            value = kwargs_special[element[1]][int(element[2])]
        if not math.isfinite(value := float(value)):
            raise ValueError(f"{key} must be finite, got {value}")
        return value

    def _advice(self, missing: str) -> str:
        if missing in self.priors:
            return (
                "a parameter with a prior is put there by lenstronomy_gauss.FittingSequence, if this "
                "likelihood is its custom_logL_addition or in that list"
            )
        if self._cosmology is not None and missing in (needed := PARAMETERS[self._cosmology]):
            return f"with cosmology_sampling, {self._cosmology} needs {', '.join(needed)}"
        if self._mode is not None:
            return f"with {self._mode}, lenstronomy samples none of b_ani, incli, D_dt and D_d: {_REMEDY}"
        return f"kinematic_sampling=True in kwargs_constraints samples b_ani, incli, D_dt and D_d; {_REMEDY}"
