"""A fix for multi-band fits: lenstronomy gives a band's models the options of the first models listed."""

import functools
from typing import Any

from lenstronomy.Util import class_creator

# Each kind's list of models, and that of their options.
_KINDS = {
    "lens_model_list": "lens_profile_kwargs_list",
    "source_light_model_list": "source_light_profile_kwargs_list",
    "lens_light_model_list": "lens_light_profile_kwargs_list",
    "optical_depth_model_list": "optical_depth_profile_kwargs_list",
}


def install() -> None:
    """Give each model its own options. Two stellar mass models would otherwise follow the same light."""
    stock = class_creator.create_class_instances
    if hasattr(stock, "wrapped_by_lenstronomy_gauss"):
        return

    @functools.wraps(stock)
    def create_class_instances(*args: Any, **kwargs: Any) -> Any:
        for models, options in () if kwargs.get("all_models") else _KINDS.items():
            bands, given = kwargs.get(f"index_{models}"), kwargs.get(options)
            if bands is not None and given is not None and len(given) == len(kwargs.get(models) or ()):
                kwargs[options] = [given[i] for i in bands[kwargs.get("band_index", 0)]]
        return stock(*args, **kwargs)

    vars(create_class_instances)["wrapped_by_lenstronomy_gauss"] = True
    class_creator.create_class_instances = create_class_instances
