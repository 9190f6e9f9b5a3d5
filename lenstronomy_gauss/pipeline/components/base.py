"""What a component of the lens system provides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ...mixture import Array
from ...plugin.fitting.measuring.summary import Summary
from ...plugin.fitting.measuring.terms import Term
from ...plugin.lensing.halo_scales import HaloScales
from ..priors import Default, Prior

NamedLens = Mapping[str, Mapping[str, Any]]
"""The entries of ``kwargs_lens`` by name. A value is a number, or an array with one for each draw."""


class Galaxy(NamedTuple):
    """What is known of the lens galaxy before it is fitted.

    Attributes
    ----------
    ellipse
        The start and the limits of an ellipticity and a centre in the image, for `parameter_lists`.
    distances
        The `background` cosmology, if there are redshifts.
    light
        The light that the stars follow, if another band has given it.
    log_photometric_mass
        log10 of the stellar mass from the colours.
    """

    ellipse: dict[str, Any]
    distances: dict[str, float] | None
    light: dict[str, Any] | None
    log_photometric_mass: float | None


class LensModel(NamedTuple):
    """One of lenstronomy's lens models: its parameters, options, and those sampled as logarithms."""

    model: str
    parameters: dict[str, Any]
    options: Mapping[str, Any] = {}
    logarithmic: tuple[str, ...] = ()


class Pulls(NamedTuple):
    """How far each value that shares a Gaussian prior lies from its mean, in units of its ``width``."""

    values: list[Any]
    width: Any


@dataclass(frozen=True, eq=False)
class Component:
    """A named part of the model. Its methods take one draw, or arrays of many.

    Attributes
    ----------
    priors
        All the priors of the fit, with the user's changes.
    scales
        The conversion between angles and masses, if there are redshifts.
    """

    priors: Mapping[str, Prior]
    scales: HaloScales | None

    needs: ClassVar[tuple[str, ...]] = ()
    """The features of the options that bring it into a fit."""
    names: ClassVar[tuple[str, ...]] = ()
    """The names of its `lens_models`, in a `NamedLens`."""
    defaults: ClassVar[dict[str, Default]] = {}
    """Its priors, by name. The manual gives their sources."""
    assumption: ClassVar[str] = ""
    """A sentence for the summary, on what the errors do not cover."""

    def lens_models(self, galaxy: Galaxy) -> list[LensModel]:
        """Its entries in lenstronomy's lens model list."""
        return []

    def pulls(self, lens: NamedLens, light: Mapping[str, Any]) -> dict[str, Pulls]:
        """The pulls of its Gaussian priors on the lens's parameters, by the prior's name."""
        return {}

    def log_normalisation(self, lens: NamedLens) -> Any:
        """The logarithm of its priors' normalisation, which the `pulls` leave out."""
        return 0.0

    def non_centred(
        self, lens: NamedLens, light: Mapping[str, Any]
    ) -> dict[tuple[str, str], tuple[Any, Any]]:
        """By model and parameter, a location and a scale that make it nearly independent of the others."""
        return {}

    def terms(self, kwargs_model: Mapping[str, Any], galaxy: Galaxy) -> dict[str, Term]:
        """Its further likelihood terms, by the name of their prior."""
        return {}

    def quantities(self, lens: NamedLens, masses: Summary) -> dict[str, Array]:
        """What the summary reports of it, for each draw."""
        return {}

    def _pulls(self, **values: list[Any]) -> dict[str, Pulls]:
        """The pulls of these values under the priors of the same names, but for those that are fixed."""
        free = {name: prior for name in values if (prior := self.priors.get(name)) and prior.width}
        return {name: Pulls([*map(prior.pull, values[name])], prior.width) for name, prior in free.items()}
