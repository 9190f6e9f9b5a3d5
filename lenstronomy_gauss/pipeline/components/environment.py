"""The lens's environment: an external shear and convergence."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...finding.priors import SearchPriors
from ...mixture import Array
from ...plugin.fitting.measuring.summary import Summary
from ..priors import Default, Prior
from .base import Component, Galaxy, LensModel, NamedLens, Pulls


class Environment(Component):
    """An external shear and a mass sheet, both centred on the image."""

    names = ("shear", "sheet")
    defaults: ClassVar = {
        "kappa_ext": Default(Prior(0.01, 0.025, -0.5, 0.7), "the external convergence"),
        "shear": Default(Prior(0, SearchPriors().shear), "gamma1 and gamma2", "centred"),
    }
    assumption = "Faint and distant neighbours lens only as a shear and a sheet."

    def lens_models(self, galaxy: Galaxy) -> list[LensModel]:
        origin = {"ra_0": galaxy.ellipse["center_x"][0], "dec_0": galaxy.ellipse["center_y"][0]}
        return [
            LensModel("SHEAR", {"gamma1": (0.0, -0.4, 0.4), "gamma2": (0.0, -0.4, 0.4), **origin}),
            LensModel("CONVERGENCE", {"kappa": self.priors["kappa_ext"].parameter(), **origin}),
        ]

    def pulls(self, lens: NamedLens, light: Mapping[str, Any]) -> dict[str, Pulls]:
        shear = [lens["shear"]["gamma1"], lens["shear"]["gamma2"]]
        return self._pulls(shear=shear, kappa_ext=[lens["sheet"]["kappa"]])

    def quantities(self, lens: NamedLens, light: Mapping[str, Any], masses: Summary) -> dict[str, Array]:
        """The external convergence and shear, and the galaxy's own density slope without the mass sheet."""
        kappa, shear = lens["sheet"]["kappa"], [lens["shear"][name] for name in ("gamma1", "gamma2")]
        found = {"slope": 3 - (3 - masses.slope - 2 * kappa) / (1 - kappa), "kappa_ext": kappa}
        return found | {"shear": np.hypot(*shear), "shear_gamma1": shear[0], "shear_gamma2": shear[1]}
