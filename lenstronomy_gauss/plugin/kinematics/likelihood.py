"""The likelihood of measured velocity dispersions, to add to lenstronomy's."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...diagnostics import warn
from ...kinematics.jeans.solver import Solver
from ...mixture import Array, ImpossibleModel
from ...units import takes_quantities
from . import kwargs_model as fit
from . import migrations
from .components import ComponentList, Kwargs
from .distances import Distances
from .instrument import observation
from .jeans import JeansModel, dispersions
from .measurements import Measurements
from .pickling import PickledAsArguments, copied, state_of
from .pointing import Pointing
from .sampled import SampledQuantities
from .sheets import effective_kappa_ext
from .tracer import FittedTracer, FixedTracer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class KinematicLikelihood(PickledAsArguments):
    """A Gaussian likelihood of measured dispersions: pass it as lenstronomy's ``custom_logL_addition``.

    A call returns ``-chi**2 / 2``, or minus infinity for an unphysical model.

    Parameters
    ----------
    z_lens, z_source
        The redshifts.
    kwargs_model
        The fit's ``kwargs_model``. Its ``lens_model_list`` is the mass, and its ``lens_light_model_list`` the
        tracer. With ``cosmology_sampling``, the distances follow the sampled cosmology.
    kwargs_aperture, kwargs_seeing
        lenstronomy's descriptions of the aperture and the seeing; for several observations, a list of each.
    sigma_v
        The measured dispersion in each segment, in km/s: all observations concatenated, or a list with an
        array for each. Segments that are masked, here or in the errors, and bins without spaxels are left
        out.
    sigma_v_error, covariance
        Give one: independent errors in km/s, laid out like ``sigma_v``, or the covariance of all segments of
        all observations, in (km/s)**2.
    anisotropy_model, kwargs_anisotropy
        The model and its parameters. A number is fixed. One of scipy.stats's distributions is a prior, under
        which this package's ``FittingSequence`` fits and samples it: ``{"beta": norm(0, 0.2)}``. A string
        names the entry of ``kwargs_special`` that samples it, as in ``{"beta": "b_ani"}``. A name may start
        with ``log10_``.
    axial_symmetry, shape
        "spherical", "axi_cyl" or "axi_sph"; and for the last two, "oblate" or "prolate".
    inclination
        A fixed value or a prior, in degrees; or "incli", or an element such as "tau0_list[1]", to sample it
        in radians through that entry of ``kwargs_special``.
    cosmo
        The fixed distances: an astropy cosmology, or a dictionary of ``d_d``, ``d_s`` and ``d_ds`` in Mpc.
        By default, that of ``kwargs_model``, or else astropy's.
    sample_distances
        Take the distances from ``D_dt`` and ``D_d`` in ``kwargs_special`` instead.
    lens_model_kinematics_bool, light_model_kinematics_bool
        Whether each model of ``kwargs_model`` is part of the galaxy. By default all are.
    light_amplitudes
        The ``amp`` of each selected lens light model. lenstronomy solves for amplitudes only after this
        likelihood has run, so a tracer with more than one needs this argument, unless a stellar mass model
        follows that light. "sampled" takes them from ``kwargs_lens_light``, which is right only if the fit
        has ``linear_solver=False``.
    tracer_model_list, kwargs_tracer, tracer_profile_kwargs_list
        A fixed tracer, amplitudes and centres included, to use in place of the lens light of the fit.
    kappa_ext
        An external convergence that is not included in the lens model: a fixed value or a prior. It
        multiplies the dispersions by ``sqrt(1 - kappa_ext)``. It has no effect with sampled ``D_dt`` and
        ``D_d``, since that ``D_dt`` already includes the factor.
    black_hole_mass
        A point mass at the centre, in solar masses.
    """

    @takes_quantities
    def __init__(
        self,
        z_lens: float,
        z_source: float,
        kwargs_model: Kwargs,
        kwargs_aperture: Kwargs | Sequence[Kwargs],
        kwargs_seeing: Kwargs | Sequence[Kwargs],
        sigma_v: Any,
        sigma_v_error: Any = None,
        *,
        covariance: ArrayLike | None = None,
        anisotropy_model: str = "isotropic",
        kwargs_anisotropy: Kwargs | None = None,
        axial_symmetry: str = "spherical",
        inclination: Any = 90.0,
        cosmo: Any = None,
        sample_distances: bool = False,
        lens_model_kinematics_bool: Sequence[bool] | None = None,
        light_model_kinematics_bool: Sequence[bool] | None = None,
        light_amplitudes: Sequence[Any] | str | None = None,
        tracer_model_list: Sequence[str] | None = None,
        kwargs_tracer: Sequence[Kwargs] | None = None,
        kappa_ext: Any = 0.0,
        black_hole_mass: float = 0.0,
        shape: str = "oblate",
        tracer_profile_kwargs_list: Sequence[Kwargs | None] | None = None,
    ) -> None:
        kwargs_model = {key: kwargs_model[key] for key in fit.KEYS if key in kwargs_model}
        arguments = copied({name: value for name, value in locals().items() if name != "self"})
        before = dict(vars(self))
        if not 0 <= black_hole_mass < math.inf:
            raise ValueError(f"black_hole_mass must be finite and not negative, got {black_hole_mass}")
        if not 0 < z_lens < z_source:
            raise ValueError(f"the redshifts must satisfy 0 < z_lens < z_source, got {z_lens} and {z_source}")

        apertures, seeings = ([k] if isinstance(k, Mapping) else k for k in (kwargs_aperture, kwargs_seeing))
        if len(apertures) != len(seeings) or not apertures:
            raise ValueError(f"{len(apertures)} apertures do not match {len(seeings)} seeings")
        self._observations = [observation(*pair) for pair in zip(apertures, seeings, strict=True)]
        self._pointings = [Pointing.of(each) for each in apertures]
        self._data = Measurements(
            [each.aperture for each in self._observations], sigma_v, sigma_v_error, covariance
        )
        self._size, self._needed = self._data.fitted.size, self._data.fitted[self._data.solved]

        self._tracer = _tracer(**arguments)
        mass = fit.lens_components(arguments["kwargs_model"], lens_model_kinematics_bool, z_lens, z_source)
        if not mass.readers:
            raise ValueError(f"none of the selected lens models {mass.models} carries mass")
        self._model = JeansModel(mass, self._tracer.light, Solver(anisotropy_model, axial_symmetry, shape))
        self._black_hole_mass, self._has_kappa_ext = black_hole_mass, _applies_kappa_ext(**arguments)

        # Distances are stored in place of a cosmology, whose pickle only its own version of astropy loads.
        arguments["cosmo"] = _fixed_distances(**arguments)
        arguments["kwargs_model"] = fit.storable(arguments["kwargs_model"], z_lens, z_source)
        self._sampled = SampledQuantities(
            kwargs_model,
            (z_lens, z_source),
            anisotropy_model,
            arguments["kwargs_anisotropy"] or {},
            arguments["inclination"],
            arguments["kappa_ext"],
            arguments["cosmo"] and Distances.of(**arguments["cosmo"]),
        )
        self._priors = self._sampled.priors
        if "inclination" in self._priors and axial_symmetry == "spherical":
            raise ValueError("a prior on the inclination needs axial_symmetry='axi_cyl' or 'axi_sph'")
        self._remember(arguments, mass.models, before)

    _migrated = staticmethod(migrations.likelihood)

    def __call__(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_source: Any = None,
        kwargs_lens_light: Sequence[Kwargs] | None = None,
        kwargs_ps: Any = None,
        kwargs_special: Kwargs | None = None,
        *others: Any,
        **named_others: Any,
    ) -> float:
        """The log-likelihood, given lenstronomy's lists of parameters."""
        try:
            pulls = self.residuals(kwargs_lens, kwargs_lens_light, kwargs_special)
        except ImpossibleModel:
            return -math.inf
        return -0.5 * float((pulls * pulls).sum())

    @takes_quantities
    def predict(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Kwargs] | None = None,
        kwargs_special: Kwargs | None = None,
        **others: Any,
    ) -> Array:
        """The model's dispersion in every segment of every observation, concatenated, in km/s.

        ``predict(**kwargs_result)`` works. An unphysical model raises a ValueError that says why.
        Masked segments keep their entries, and a bin without spaxels is NaN.
        """
        sampled, model, given = self._sampled, self._model, kwargs_special or {}
        anisotropy, inclination = sampled.anisotropy(given), sampled.inclination(given)
        distances = sampled.distances(given)
        light = self._tracer.parameters(kwargs_lens_light, kwargs_lens)
        galaxy = model.galaxy(kwargs_lens, light, self._black_hole_mass / distances.solar_masses)
        if model.notices.pending("pointing"):
            for pointing in self._pointings:
                model.notices.warn("pointing", pointing.warning(galaxy.center))
        moments = [model.solver.moments(galaxy, anisotropy, inclination, each) for each in self._observations]
        values = dispersions(np.concatenate(moments, axis=1), galaxy, distances, self._needed)
        if self._has_kappa_ext:
            listed = model.mass.models, self._arguments["lens_model_kinematics_bool"], kwargs_lens
            values *= math.sqrt(1 - effective_kappa_ext(sampled.kappa_ext(given), *listed, model.notices))
        if values.size == self._size:
            return values
        row = np.full(self._size, np.nan)
        row[self._data.solved] = values
        return row

    def plot(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Kwargs] | None = None,
        kwargs_special: Kwargs | None = None,
        **others: Any,
    ) -> "Figure":
        """A figure of the data, the model and the residuals. ``plot(**kwargs_result)`` works.

        Residuals are in units of each segment's own error; the title's chi**2 uses the full covariance.
        """
        from .plot import draw  # pyplot is slow to import, and a sampler's workers have no use for it

        model, data = self.predict(kwargs_lens, kwargs_lens_light, kwargs_special), self._data
        apertures = [each.aperture for each in self._observations]
        return draw(apertures, data.values, data.errors, model, float(np.sum(self._pulls_of(model) ** 2)))

    def residuals(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Kwargs] | None = None,
        kwargs_special: Kwargs | None = None,
        **others: Any,
    ) -> Array:
        """The whitened residuals, whose squares add up to chi**2. May raise `ImpossibleModel`."""
        return self._pulls_of(self.predict(kwargs_lens, kwargs_lens_light, kwargs_special))

    def _pulls_of(self, predicted: Array) -> Array:
        """The whitened residuals of an array of ``_size`` dispersions, such as `predict` returns."""
        return self._data.pulls(predicted)

    def _with_lens_options(self, index: int, options: Kwargs | None) -> "KinematicLikelihood":
        """A copy of this likelihood, with entry ``index`` of ``lens_profile_kwargs_list`` replaced."""
        model = dict(self._arguments["kwargs_model"])
        listed = list(model.get("lens_profile_kwargs_list") or [None] * len(model["lens_model_list"]))
        listed[index] = options
        arguments = self._arguments | {"kwargs_model": model | {"lens_profile_kwargs_list": listed}}
        new = object.__new__(type(self))
        new.__setstate__(state_of(arguments, self._profiles, self._changed_attributes()))
        return new


KinematicLikelihood._built_by = KinematicLikelihood


def _tracer(
    kwargs_model: Kwargs,
    light_model_kinematics_bool: Sequence[bool] | None,
    light_amplitudes: Sequence[Any] | str | None,
    tracer_model_list: Sequence[str] | None,
    kwargs_tracer: Sequence[Kwargs] | None,
    tracer_profile_kwargs_list: Sequence[Kwargs | None] | None,
    **others: Any,
) -> FittedTracer | FixedTracer:
    selection = light_model_kinematics_bool
    if tracer_model_list is None and kwargs_tracer is None and tracer_profile_kwargs_list is None:
        return FittedTracer(kwargs_model, selection, light_amplitudes)
    if tracer_model_list is None or kwargs_tracer is None:
        raise ValueError("a fixed tracer needs both tracer_model_list and kwargs_tracer")
    if light_amplitudes is not None or selection is not None:
        raise ValueError("a fixed tracer takes neither light_amplitudes nor light_model_kinematics_bool")
    return FixedTracer(ComponentList("light", tracer_model_list, tracer_profile_kwargs_list), kwargs_tracer)


def _applies_kappa_ext(kwargs_model: Kwargs, sample_distances: bool, kappa_ext: Any, **others: Any) -> bool:
    if kappa_ext and kwargs_model.get("cosmology_sampling"):
        if kwargs_model.get("point_source_model_list"):
            warn(
                "lenstronomy's time delays ignore kappa_ext, so the sampled H0 is the true one divided by "
                "1 - kappa_ext. To sample the true H0, put a CONVERGENCE in the lens list instead"
            )
    elif kappa_ext and sample_distances:
        warn(
            "kappa_ext has no effect with sample_distances=True: the sampled D_dt is that of the lens model, "
            "which includes 1 - kappa_ext already. Divide it by that afterwards; D_d needs no correction"
        )
        return False
    return bool(kappa_ext)


def _fixed_distances(
    z_lens: float, z_source: float, kwargs_model: Kwargs, cosmo: Any, sample_distances: bool, **others: Any
) -> dict[str, float] | None:
    """The distances ``d_d``, ``d_s`` and ``d_ds`` in Mpc, or None if they are sampled."""
    if kwargs_model.get("cosmology_sampling"):
        return None
    if sample_distances:
        if kwargs_model.get("distance_ratio_sampling"):
            raise ValueError("sample_distances needs D_dt and D_d, which distance_ratio_sampling turns off")
        fit.check_main_deflector(kwargs_model, z_lens)
        return None
    chosen = fit.default_cosmology_of(kwargs_model) if cosmo is None else cosmo
    distances = fit.angular_distances(chosen, z_lens, z_source)
    fit.warn_of_another_cosmology(kwargs_model, Distances.of(**distances), z_lens, z_source)
    return distances
