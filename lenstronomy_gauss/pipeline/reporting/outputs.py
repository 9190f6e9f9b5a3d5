"""The files of a lens's results folder."""

import io
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ...files import replace
from .prior_influence import PriorsOfDraws
from .result import Result


def write_results(result: Result, priors: PriorsOfDraws, summary: dict[str, Any], folder: Path) -> None:
    """Write every file but ``summary.json``."""
    from .figure import draw  # matplotlib is slow to import

    (folder / "summary.json").unlink(missing_ok=True)  # that of a chain which has now been continued
    band, (data, _, mask, galaxy, arcs, source) = result.system.band, result.images

    def extension(name: str, image: np.ndarray, sky: float = 0) -> fits.ImageHDU:
        return fits.ImageHDU(band.restored(np.where(mask, image, np.nan)) + sky, band.header, name)

    parts = [extension("MODEL", galaxy + arcs, band.sky), extension("GALAXY", galaxy, band.sky)]
    _write_fits(folder / "model.fits", [*parts, extension("ARCS", arcs)])
    residuals = extension("RESIDUALS", data - galaxy - arcs)
    over_noise = fits.ImageHDU(residuals.data / band.original.noise * band.binning, name="OVER_NOISE")
    _write_fits(folder / "residuals.fits", [residuals, over_noise])
    _write_fits(folder / "source.fits", [_source(source, band.unit)])
    replace(folder / "model.json", json.dumps(_dictionaries(result), default=np.ndarray.tolist).encode())
    replace(folder / "fit.pickle", pickle.dumps(result.fit))
    columns: Any = _parameters(result) | result.quantities
    columns |= {f"log_prior_{name}": each for name, each in priors.log_densities.items()}
    np.savez(buffer := io.BytesIO(), **columns, log_prior=sum(priors.log_densities.values()))
    replace(folder / "draws.npz", buffer.getvalue())
    draw(result, summary).savefig(buffer := io.BytesIO(), format="png")
    replace(folder / "fit.png", buffer.getvalue())


def _dictionaries(result: Result) -> dict[str, Any]:
    """lenstronomy's description of the best fit, in the image's own unit of flux."""
    best, band, source = result.best, result.system.band, result.images.source
    galaxy, sky = (each | {"amp": np.multiply(each["amp"], band.unit)} for each in best["kwargs_lens_light"])
    sky["amp"] += band.sky / band.original.pixel_scale**2
    lists = {
        "kwargs_lens": best["kwargs_lens"],
        "kwargs_lens_light": [galaxy, sky],
        "kwargs_special": best["kwargs_special"],
        "kwargs_source": [source | {"image": source["image"] * band.unit}],
    }
    model = {
        key: value for key, value in result.fit.kwargs_model.items() if key != "cosmo"
    }  # a halo has its own
    grid = band.original.grid()
    return {"kwargs_model": model, "kwargs_result": lists, "kwargs_pixel_grid": grid}


def _parameters(result: Result) -> dict[str, Any]:
    """The draws of each parameter that varies, under lenstronomy's name for it."""
    system, draws = result.system, result.draws
    columns = {
        f"{parameter}_lens{system.indexes[name]}": values
        for name, model in system.columns(draws).items()
        for parameter, values in model.items()
    }
    for name in draws[0]["kwargs_special"]:
        columns[name] = np.array([draw["kwargs_special"][name] for draw in draws])
    columns["amp_lens_light0"] = system.band.unit * np.array(
        [draw["kwargs_lens_light"][0]["amp"] for draw in draws]
    )
    return {name: column for name, column in columns.items() if np.ptp(column, axis=0).any()}


def _source(source: dict[str, Any], unit: float) -> fits.ImageHDU:
    """The source's image in flux per arcsec**2, on the model's own coordinates."""
    header = fits.Header()
    for axis, name in enumerate("xy", 1):
        header[f"CTYPE{axis}"], header[f"CUNIT{axis}"] = name.upper(), "arcsec"
        header[f"CRPIX{axis}"], header[f"CRVAL{axis}"] = (
            (len(source["image"]) + 1) / 2,
            source[f"center_{name}"],
        )
        header[f"CDELT{axis}"] = source["scale"]
    return fits.ImageHDU(source["image"] * unit, header, "SOURCE")


def _write_fits(path: Path, images: list[fits.ImageHDU]) -> None:
    """Write the images to one file, with the first as its primary HDU."""
    first, *others = images
    fits.HDUList([fits.PrimaryHDU(first.data, first.header), *others]).writeto(buffer := io.BytesIO())
    replace(path, buffer.getvalue())
