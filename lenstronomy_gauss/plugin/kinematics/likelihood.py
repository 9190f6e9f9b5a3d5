"""The likelihood of measured velocity dispersions, to add to lenstronomy's."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ...kinematics.anisotropy import check_names, checked
from ...mixture import Array, ImpossibleModel
from . import released
from .components import ComponentList, Kwargs, lens_components, light_components
from .distances import Distances
from .jeans import JeansModel, dispersions
from .observations import observation
from .pickling import PickledAsArguments, copied


class KinematicLikelihood(PickledAsArguments):
    """A Gaussian likelihood of measured dispersions: pass it as lenstronomy's ``custom_logL_addition``.

    A call returns ``-chi**2 / 2``, or minus infinity for a model that cannot exist.

    Parameters
    ----------
    z_lens, z_source
        The redshifts.
    kwargs_model
        That of the fit. Its ``lens_model_list`` is the mass, and its ``lens_light_model_list`` the tracer.
    kwargs_aperture, kwargs_seeing
        lenstronomy's descriptions of the aperture and the seeing; for several observations, a list of each.
    sigma_v
        The measured dispersion in each segment, in km/s: all observations in a row, or a list with an array
        for each.
    sigma_v_error, covariance
        Give one: independent errors in km/s, laid out like ``sigma_v``, or the covariance of all segments of
        all observations, in (km/s)**2.
    anisotropy_model, kwargs_anisotropy
        The model and its parameters. A number is fixed; a string names the entry of ``kwargs_special`` that
        samples it, as in ``{"beta": "b_ani"}``.
    axial_symmetry
        "spherical", "axi_cyl" or "axi_sph".
    inclination
        Fixed, in degrees; or "incli", to sample it through that entry of ``kwargs_special``, in radians.
    cosmo
        An astropy cosmology that fixes the distances; by default, astropy's default.
    sample_distances
        Take the distances from ``D_dt`` and ``D_d`` in ``kwargs_special`` instead.
    lens_model_kinematics_bool, light_model_kinematics_bool
        Whether each model of ``kwargs_model`` is part of the galaxy. By default all are.
    light_amplitudes
        The ``amp`` of each selected lens light model. lenstronomy solves for amplitudes only after this
        likelihood has run, so a tracer with more than one needs them from here. "sampled" takes them from
        ``kwargs_lens_light``, which is right only if the fit has ``linear_solver=False``.
    tracer_model_list, kwargs_tracer
        A fixed tracer, amplitudes and centres included, to use in place of the lens light of the fit.
    kappa_ext
        An external convergence, which multiplies the dispersions by ``sqrt(1 - kappa_ext)``.
    black_hole_mass
        A point mass at the centre, in solar masses.
    """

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
        inclination: float | str = 90.0,
        cosmo: Any = None,
        sample_distances: bool = False,
        lens_model_kinematics_bool: Sequence[bool] | None = None,
        light_model_kinematics_bool: Sequence[bool] | None = None,
        light_amplitudes: Sequence[Any] | str | None = None,
        tracer_model_list: Sequence[str] | None = None,
        kwargs_tracer: Sequence[Kwargs] | None = None,
        kappa_ext: float = 0.0,
        black_hole_mass: float = 0.0,
    ) -> None:
        arguments = copied({name: value for name, value in locals().items() if name != "self"})
        before = dict(vars(self))
        apertures, seeings = ([k] if isinstance(k, Mapping) else k for k in (kwargs_aperture, kwargs_seeing))
        if len(apertures) != len(seeings) or not apertures:
            raise ValueError(f"{len(apertures)} apertures do not match {len(seeings)} seeings")
        self._observations = [observation(*pair) for pair in zip(apertures, seeings, strict=True)]
        counts = [math.prod(each.aperture.shape) for each in self._observations]
        self._measured = _per_segment("sigma_v", sigma_v, counts)
        self._whitening = _whitening(sigma_v_error, covariance, counts)

        self._tracer: Sequence[Kwargs] | None = None
        self._amplitudes: dict[int, Any] = {}
        if tracer_model_list is None and kwargs_tracer is None:
            light = light_components(kwargs_model, light_model_kinematics_bool)
            self._amplitudes = _amplitudes(light, light_amplitudes)
        elif tracer_model_list is None or kwargs_tracer is None:
            raise ValueError("a fixed tracer needs both tracer_model_list and kwargs_tracer")
        elif light_amplitudes is not None or light_model_kinematics_bool is not None:
            raise ValueError("a fixed tracer takes neither light_amplitudes nor light_model_kinematics_bool")
        else:
            light, self._tracer = ComponentList("light", tracer_model_list), copy.deepcopy(kwargs_tracer)
            light.freeze(self._tracer)
        mass = lens_components(kwargs_model, lens_model_kinematics_bool, z_lens, z_source)
        if not mass.readers:
            raise ValueError(f"none of the selected lens models {mass.models} carries mass")
        self._model = JeansModel(mass, light, anisotropy_model, axial_symmetry)

        self._anisotropy = copy.deepcopy(dict(kwargs_anisotropy or {}))
        check_names(anisotropy_model, self._anisotropy)
        for name, value in self._anisotropy.items():
            if not isinstance(value, str):
                for number in np.ravel(value):
                    checked(name, number)
        if inclination != "incli" and (isinstance(inclination, str) or not 0 <= inclination <= 180):
            raise ValueError(f"inclination must be 'incli' or between 0 and 180 degrees, got {inclination!r}")
        if not -math.inf < kappa_ext < 1:
            raise ValueError(f"kappa_ext must be below 1, got {kappa_ext}")
        if not 0 <= black_hole_mass < math.inf:
            raise ValueError(f"black_hole_mass must be finite and not negative, got {black_hole_mass}")
        if not 0 < z_lens < z_source:
            raise ValueError(f"the redshifts must satisfy 0 < z_lens < z_source, got {z_lens} and {z_source}")
        self._inclination, self._kappa_ext, self._black_hole_mass = inclination, kappa_ext, black_hole_mass
        self._z_lens, self._distances = z_lens, None
        if not sample_distances:
            if not isinstance(cosmo, Mapping):
                fiducial = LensCosmo(z_lens, z_source, cosmo=cosmo)
                arguments["cosmo"] = {"d_d": fiducial.dd, "d_s": fiducial.ds, "d_ds": fiducial.dds}
            self._distances = Distances.of(**arguments["cosmo"])
        self._remember(arguments, mass.models, before)

    _migrated = staticmethod(released.likelihood)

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
            residuals = self.predict(kwargs_lens, kwargs_lens_light, kwargs_special) - self._measured
        except ImpossibleModel:
            return -math.inf
        whitening = self._whitening  # einsum, unlike a matrix product, starts no threads
        pulls = whitening * residuals if whitening.ndim == 1 else np.einsum("ij,j->i", whitening, residuals)
        return -0.5 * float((pulls * pulls).sum())

    def predict(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Kwargs] | None = None,
        kwargs_special: Kwargs | None = None,
        **others: Any,
    ) -> Array:
        """The model's dispersion in every segment of every observation, in a row, in km/s.

        ``predict(**kwargs_result)`` works. A model that cannot exist raises a ValueError that says why.
        """
        anisotropy = {
            name: _sampled(kwargs_special, value) if isinstance(value, str) else value
            for name, value in self._anisotropy.items()
        }
        inclination = self._inclination
        if isinstance(inclination, str):
            inclination = math.degrees(_sampled(kwargs_special, inclination))
        distances = self._distances or self._sampled_distances(kwargs_special)
        light = self._tracer
        if light is None:
            if kwargs_lens_light is None:
                raise ValueError("kwargs_lens_light is needed, since the likelihood has no fixed tracer")
            light = [
                {**kwargs, "amp": self._amplitudes[i]} if i in self._amplitudes else kwargs
                for i, kwargs in enumerate(kwargs_lens_light)
            ]
        galaxy = self._model.galaxy(kwargs_lens, light, self._black_hole_mass / distances.solar_masses)
        moments = [self._model.moments(galaxy, anisotropy, inclination, each) for each in self._observations]
        return math.sqrt(1 - self._kappa_ext) * dispersions(
            np.concatenate(moments, axis=1), galaxy, distances
        )

    def _sampled_distances(self, kwargs_special: Kwargs | None) -> Distances:
        time_delay, lens = _sampled(kwargs_special, "D_dt"), _sampled(kwargs_special, "D_d")
        if time_delay <= 0 or lens <= 0:
            raise ImpossibleModel(f"D_dt and D_d must be positive, got {time_delay} and {lens}")
        return Distances(lens, time_delay / ((1 + self._z_lens) * lens))


KinematicLikelihood._built_by = KinematicLikelihood


def _sampled(kwargs_special: Kwargs | None, key: str) -> float:
    if kwargs_special is None or key not in kwargs_special:
        raise ValueError(
            f"kwargs_special has no {key!r}; kinematic_sampling=True in kwargs_constraints "
            "samples b_ani, incli, D_dt and D_d"
        )
    value = float(kwargs_special[key])
    if not math.isfinite(value):
        raise ValueError(f"{key} must be finite, got {value}")
    return value


def _amplitudes(light: ComponentList, given: Sequence[Any] | str | None) -> dict[int, Any]:
    """The amplitudes that replace lenstronomy's placeholders, by position in the light model list."""
    selected = [light.models[i] for i in light.readers]
    if given is None:
        if len(selected) > 1 or selected[0].startswith("MULTI_GAUSSIAN"):
            raise ValueError(
                f"the tracer {selected} has several amplitudes, which lenstronomy solves for only after this "
                "likelihood has run: give light_amplitudes, or a fixed tracer"
            )
        given = [1.0]  # it cancels
    if isinstance(given, str):
        if given != "sampled":
            raise ValueError(f"light_amplitudes must be a list or 'sampled', got {given!r}")
        return {}
    if len(given) != len(selected):
        raise ValueError(f"{len(given)} light_amplitudes do not match the tracer {selected}")
    if not all(np.isfinite(amplitude).all() for amplitude in given):
        raise ValueError(f"light_amplitudes must be finite, got {given}")
    return dict(zip(light.readers, copy.deepcopy(given), strict=True))


def _per_segment(name: str, values: Any, counts: list[int]) -> Array:
    pieces = [np.ravel(piece) for piece in (values if isinstance(values, list | tuple) else [values])]
    sizes = [piece.size for piece in pieces]
    if sum(sizes) != sum(counts) or (len(sizes) == len(counts) and sizes != counts):
        got = sizes if len(sizes) == len(counts) > 1 else sum(sizes)
        raise ValueError(f"{name} needs a value for each of the {counts} segments observed, got {got}")
    flat = np.concatenate(pieces).astype(float)
    if not (np.isfinite(flat) & (flat > 0)).all():
        raise ValueError(f"{name} must be positive and finite; leave unmeasured spaxels out with IFU_binned")
    return flat


def _whitening(errors: Any, covariance: ArrayLike | None, counts: list[int]) -> Array:
    """What turns residuals into independent unit normals: a factor for each, or a matrix."""
    if (errors is None) == (covariance is None):
        raise ValueError("give exactly one of sigma_v_error and covariance")
    if covariance is None:
        return 1 / _per_segment("sigma_v_error", errors, counts)
    matrix, size = np.array(covariance, dtype=float, ndmin=2), sum(counts)
    if matrix.shape != (size, size):
        raise ValueError(f"covariance must be {size} by {size} for the segments observed, got {matrix.shape}")
    if not np.isfinite(matrix).all() or np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError("covariance must be finite and symmetric")
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
        raise ValueError(f"covariance must be positive definite, but has the eigenvalue {eigenvalues[0]:.3g}")
    return solve_triangular(np.linalg.cholesky(matrix), np.eye(size), lower=True)
