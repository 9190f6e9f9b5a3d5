"""Masked arrays and likelihood masks, merged into one mask for each band."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

_ARRAYS = ("image_data", "noise_map", "exposure_time")


def masked_bands(
    multi_band_list: Sequence[Any], masks: Sequence[Any] | None, fitted: Sequence[bool] | None
) -> tuple[list[Any], list[Any]]:
    """The bands without numpy's masks, which lenstronomy drops, and likelihood masks that include them.

    An unmasked pixel with no value or no noise is an error.
    """
    bands, merged = [], []
    for index, (data, *others) in enumerate(multi_band_list):
        given = masks[index] if masks is not None and index < len(masks) else None
        unmasked, filled = np.ones(np.shape(data["image_data"]), bool), {}
        if given is not None:
            if np.shape(given) != unmasked.shape:
                raise ValueError(
                    f"the mask of band {index} has the shape {np.shape(given)}, not {unmasked.shape}"
                )
            unmasked &= np.ma.filled(given, 0).astype(bool)
        keys = [key for key in _ARRAYS if np.ndim(data.get(key)) == 2]
        for key in keys:
            unmasked &= ~np.ma.getmaskarray(data[key])
        for key in keys:
            values = np.asarray(np.ma.getdata(data[key]), float)
            bad = {"image_data": ~np.isfinite(values), "noise_map": ~(values > 0)}.get(key, np.isnan(values))
            if (bad & unmasked).any() and (fitted is None or fitted[index]):
                row, column = np.argwhere(bad & unmasked)[0]
                raise ValueError(
                    f"{key}[{row}, {column}] of band {index} is {values[row, column]:g}: mask that pixel "
                    f"({np.count_nonzero(bad & unmasked)} in all) in image_likelihood_mask_list"
                )
            filled[key] = np.where(bad, float(key != "image_data"), values)
        bands.append([{**data, **filled}, *others])
        merged.append(None if given is None and unmasked.all() else unmasked)
    return bands, merged


@contextmanager
def unmasked_arrays(fit: Any) -> Iterator[None]:
    """Inside this block, lenstronomy's ``FittingSequence`` has the `masked_bands`, for its own alignment and
    PSF iteration. Their results are written back into the bands that it was given."""
    given, manager = fit.multi_band_list, fit._updateManager
    if not any(np.ma.isMaskedArray(band[0].get(key)) for band in given for key in _ARRAYS):
        yield
        return
    options = manager.kwargs_likelihood
    given_masks = options.get("image_likelihood_mask_list")
    bands, masks = masked_bands(given, given_masks, options.get("bands_compute"))
    fit.multi_band_list, manager.kwargs_likelihood = bands, {**options, "image_likelihood_mask_list": masks}
    try:
        yield
    finally:
        fit.multi_band_list, manager.kwargs_likelihood = given, options
        for band, (data, psf, _) in zip(given, bands, strict=True):
            band[:2] = {**data, **{key: band[0][key] for key in _ARRAYS if key in band[0]}}, psf
