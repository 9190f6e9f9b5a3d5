"""Which stars follow which light, and which haloes which stars; and the best light in ``kwargs_model``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...lensing.halo_options import followed_stars
from ...lensing.haloes import FOLLOWED
from ...lensing.stars import LIGHT_KEYS
from ...lensing.stars import NAME as STARS
from ...readers.table import Kwargs, light_reader

_LENS_KEYS = ("lens_model_list", "lens_profile_kwargs_list")
_LIGHT_KEYS = ("lens_light_model_list", "lens_light_profile_kwargs_list", "index_lens_light_model_list")


class Link(NamedTuple):
    """The entry ``lens_index`` of the lens model list follows these lens light models in ``band``."""

    lens_index: int
    band: int
    light_indexes: Sequence[int] | None

    def followed(self, kwargs_model: Kwargs) -> list[int]:
        """The indexes of the followed lens light models, without the sky."""
        models = kwargs_model.get("lens_light_model_list") or ()
        bands = kwargs_model.get("index_lens_light_model_list")
        in_band = list(range(len(models)) if bands is None else bands[self.band])
        if unknown := set(self.light_indexes or ()) - set(in_band):
            raise ValueError(f"light_indexes must be among {in_band}, got {sorted(unknown)}")
        chosen = in_band if self.light_indexes is None else sorted(set(self.light_indexes))
        options = profile_options(kwargs_model, "lens_light")
        return [i for i in chosen if light_reader(models[i], options[i]) is not None]

    def survives(self, old: Kwargs, new: Kwargs) -> bool:
        """Whether a new ``kwargs_model`` has the same stars, and the same kinds of light."""
        own = slice(self.lens_index, self.lens_index + 1)
        same_stars = all(_equal((old.get(key) or [])[own], (new.get(key) or [])[own]) for key in _LENS_KEYS)
        return same_stars and all(_equal(old.get(key), new.get(key)) for key in _LIGHT_KEYS)


def profile_options(kwargs_model: Kwargs, kind: str) -> list[dict[str, Any]]:
    """A copy of the constructor's arguments of each "lens" or "lens_light" model."""
    given = kwargs_model.get(f"{kind}_profile_kwargs_list")
    return [dict(each or {}) for each in given or [None] * len(kwargs_model.get(f"{kind}_model_list") or ())]


def linked(
    links: Sequence[Link],
    kwargs_model: Kwargs,
    bands: list[int],
    lens_index: int | None,
    band: int,
    indexes: Any,
) -> tuple[Link, ...]:
    """The links, with the one that ``follow_light`` was asked for. Any other stars without a light could
    not lens, so they follow the remaining light until they are linked themselves."""
    stars = [i for i, name in enumerate(kwargs_model.get("lens_model_list") or []) if name == STARS]
    if lens_index is None and len(stars) == 1:
        lens_index = stars[0]
    if lens_index is None or lens_index not in stars:
        found = f"lens_index must be one of {stars}" if stars else "it has none"
        raise ValueError(f"follow_light needs a {STARS} in lens_model_list: {found}")
    if band not in bands:
        raise ValueError(f"band must be one of the fitted bands, {bands}, got {band!r}")
    indexes = None if indexes is None else list(indexes)
    chosen = {link.lens_index: link for link in (*links, Link(lens_index, band, indexes))}
    if not chosen[lens_index].followed(kwargs_model):
        raise ValueError("follow_light needs a lens light model that is not the sky")
    taken = {i for link in chosen.values() for i in link.followed(kwargs_model)}
    options, lenses = profile_options(kwargs_model, "lens"), kwargs_model.get("index_lens_model_list")
    for i in stars:
        if i not in chosen and options[i].get("kwargs_light") is None:
            seen_in = next((each for each in (band, *bands) if lenses is None or i in lenses[each]), band)
            light = Link(i, seen_in, None).followed(kwargs_model)
            chosen[i] = Link(i, seen_in, [each for each in light if each not in taken] or light)
    return tuple(chosen.values())


def following_haloes(kwargs_model: Kwargs) -> dict[int, int]:
    """The index of the stars that each contracted halo follows, by the halo's index."""
    return followed_stars(*(kwargs_model.get(key) or () for key in _LENS_KEYS))


def join_haloes(manager: Any) -> None:
    """Make lenstronomy's ``UpdateManager`` give each contracted halo the parameters of its stars."""
    constraints = manager.kwargs_constraints
    for halo, stars in following_haloes(manager.kwargs_model).items():
        scaled = constraints.get("mass_scaling_list") or {halo: False, stars: False}
        if scaled[halo] != scaled[stars] or (stars == 0 and constraints.get("solver_type", "NONE") != "NONE"):
            raise ValueError(
                f"the contracted halo {halo} cannot follow stars whose alpha_1 comes from a solver, or from "
                "a mass scaling that it does not share"
            )
        joints = constraints.get("joint_lens_with_lens") or []
        if (joint := [stars, halo, [*FOLLOWED]]) not in joints:
            constraints = {**constraints, "joint_lens_with_lens": [*joints, joint]}
            manager.kwargs_constraints = constraints
        start, fixed = manager._lens_init, manager._lens_fixed
        start[halo].update({key: {**start[stars], **fixed[stars]}.get(key, 0.0) for key in FOLLOWED})


def stars_without_light(kwargs_model: Kwargs) -> list[int]:
    """The indexes in the lens model list of the stars that have no light."""
    names, options = kwargs_model.get("lens_model_list") or (), profile_options(kwargs_model, "lens")
    if len(options) != len(names):
        raise ValueError(f"lens_profile_kwargs_list needs an entry for each of {names}")
    return [i for i, name in enumerate(names) if name == STARS and options[i].get("kwargs_light") is None]


def frozen_light(links: Iterable[Link], kwargs_model: Kwargs) -> dict[int, dict[str, Any]]:
    """The arguments that describe the light of those linked stars that have one, by their index."""
    options = profile_options(kwargs_model, "lens")
    return {
        link.lens_index: {key: options[link.lens_index].get(key) for key in LIGHT_KEYS}
        for link in links
        if options[link.lens_index].get("kwargs_light") is not None
    }


def with_frozen_amplitudes(kwargs_light: Any, links: Sequence[Link], kwargs_model: Kwargs) -> list[Any]:
    """A copy of ``kwargs_lens_light``, with the stars' amplitudes in place of lenstronomy's placeholders."""
    entries, frozen = list(kwargs_light), frozen_light(links, kwargs_model)
    for link in (link for link in reversed(links) if link.lens_index in frozen):
        for i, own in zip(link.followed(kwargs_model), frozen[link.lens_index]["kwargs_light"], strict=False):
            entries[i] = {**entries[i], "amp": own["amp"]}
    return entries


def freeze(light: Mapping[int, Kwargs], models: Sequence[dict[str, Any]], terms: Iterable[Any]) -> None:
    """Write the stars' light, in place, into each ``kwargs_model`` and each of our terms that has one."""
    if not light:
        return
    options = profile_options(models[0], "lens")
    for index, arguments in light.items():
        options[index].update(arguments)
        for term in terms:
            if hasattr(term, "_with_lens_options"):
                vars(term).update(vars(term._with_lens_options(index, options[index])))
    for model in models:
        model["lens_profile_kwargs_list"] = options


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return np.array_equal(a, b)
