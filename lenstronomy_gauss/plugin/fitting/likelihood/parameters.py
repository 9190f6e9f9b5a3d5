"""lenstronomy's parameters, and those of ours that follow them in the vector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from lenstronomy.Sampling.parameters import Param

from ....inference.chain import Chain
from ...lensing.stars import LIGHT_KEYS
from ..light.links import Link, following_haloes, frozen_light, with_frozen_amplitudes
from ..light.shared_light import Component, SharedLight
from .solver import finished


class Parameters(Param):
    """A copy of lenstronomy's ``param`` whose lists also have the stars' light and the named parameters.

    For lenstronomy's steps, the vector is its own: the light is that of ``kwargs_model``, and ``named`` has
    the values. For our steps, which are ``joint``, it is followed by the named parameters, and then with the
    logarithms of the ``shared`` amplitudes. ``sources`` has the settings of each band's free source.
    """

    def __init__(
        self,
        param: Param,
        links: Sequence[Link],
        named: Mapping[str, float],
        joint: bool,
        one_solve: bool,
        sources: Mapping[int, Any],
    ) -> None:
        self.__dict__.update(vars(param))
        self._joint_lens_with_light = list(param._joint_lens_with_light)  # known below by its identity
        self.named, self._joint = dict(named), joint
        self._light = SharedLight(links, self._kwargs_model, param, one_solve) if links else None
        self.shared, self.sources = self._light if joint else None, sources
        if joint and param._solver:
            self._solver_module = finished(param._solver_module)
        self.own_count = param.num_param()[0]
        self._frozen, self._haloes = (
            frozen_light(links, self._kwargs_model),
            following_haloes(self._kwargs_model),
        )
        placeholders: list[Any] = [{} for _ in self._kwargs_model.get("lens_light_model_list") or ()]
        for settings in reversed([*sources.values()]):
            for index, (means, _) in settings.amplitudes.items():
                placeholders[index] = {"amp": means if means.size > 1 else float(means[0])}
        self.given_amplitudes = with_frozen_amplitudes(placeholders, links, self._kwargs_model)

    def followed(self, band: int) -> dict[int, Component]:
        """The lens light models whose amplitudes in that band are shared with the stars."""
        return self._light.in_bands([band]) if self._light else {}

    def args2kwargs(self, args: Any, bijective: bool = False) -> dict[str, Any]:
        further = np.atleast_1d(args)[self.own_count :]
        self._amplitudes = np.exp(further[len(self.named) :])
        kwargs = super().args2kwargs(args, bijective)
        kwargs["kwargs_special"].update(zip(self.named, further, strict=False) if self._joint else self.named)
        return kwargs

    def update_lens_scaling(self, kwargs_special: Any, kwargs_lens: Any, inverse: bool = False) -> Any:
        """Apply any mass scaling. Needless deep copies, here and below, would be a fifth of a chain."""
        if self._joint and not (self._mass_scaling or self._general_scaling):
            return kwargs_lens
        return super().update_lens_scaling(kwargs_special, kwargs_lens, inverse)

    def image2source_plane(self, kwargs_source: Any, *args: Any, **kwargs: Any) -> Any:
        if self._joint and self.sources:
            return [*map(dict, kwargs_source)]
        return super().image2source_plane(kwargs_source, *args, **kwargs)

    def _update_joint_param(self, given: Any, taking: Any, settings: Any) -> Any:
        """Give the stars their light when lenstronomy joins the lens to it, before it traces rays."""
        if settings is self._joint_lens_with_light:
            for kwargs, amp in zip(given, self.given_amplitudes if self.linear_solver else (), strict=False):
                kwargs.update(amp)
            if self.shared:
                self.shared.share(self._amplitudes, given, taking)
            for index, light in ({} if self.shared else self._frozen).items():
                taking[index].update(light)
            for halo, stars in self._haloes.items():
                taking[halo].update({key: taking[stars][key] for key in LIGHT_KEYS if key in taking[stars]})
        return super()._update_joint_param(given, taking, settings)


class ChainParameters(Param):
    """A copy of lenstronomy's ``param`` that gives a row of ``chain``'s samples the light that it had.

    With the best light instead, a row would miss the image, and the scatter of its masses would be too wide.
    """

    def __init__(self, param: Param, joint: Parameters, chain: Chain) -> None:
        self.__dict__.update(vars(param))
        self._joint, self._chain = joint, chain

    def args2kwargs(self, args: Any, bijective: bool = False) -> dict[str, Any]:
        vector = None if bijective or not np.size(args) else self._chain.vector_of(np.atleast_1d(args))
        return super().args2kwargs(args, bijective) if vector is None else self._joint.args2kwargs(vector)
