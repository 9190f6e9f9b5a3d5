"""One 2-D array and its metadata, from a FITS file, an HDF5 file or memory."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from ...files import Refusal
from ...mixture import Array
from ..options import is_file, split_extension

MAX_SIDE = 1024  # pixels

# The names of FITS extensions and HDF5 datasets, by what they hold, in order of preference.
SIGMA = ("ERR", "ERROR", "SIGMA", "RMS", "NOISE", "NOISE_MAP", "STDDEVUNCERTAINTY")
VARIANCE = ("VAR", "VARIANCE", "VARIANCEUNCERTAINTY")
WEIGHT = ("IVAR", "INVVAR", "INVERSEVARIANCE", "WHT", "WEIGHT")
_NAMES = {
    "image": ("SCI", "SCIENCE", "IMAGE", "IMAGE_DATA", "PRIMARY"),
    "noise": SIGMA + VARIANCE + WEIGHT,
    "weight": WEIGHT + VARIANCE + SIGMA,
    "psf": ("PSF", "KERNEL_POINT_SOURCE"),
    "mask": ("MASK", "DQ"),
}
_NOT_SCIENCE = _NAMES["noise"] + _NAMES["psf"] + _NAMES["mask"]


@dataclass(frozen=True)
class Plane:
    """A 2-D array or one number with its file's metadata, in float64, with NaN where it was masked."""

    values: Array
    label: str  # what messages call it
    name: str = ""  # of its extension or dataset
    version: int | None = None  # its EXTVER
    keywords: dict[str, Any] = field(default_factory=dict)  # its FITS header, or the HDF5 file's datasets
    wcs: WCS | None = None
    flags: tuple[str, ...] = ()  # the file's extensions that flag pixels


def read_plane(source: Any, role: str, version: int | None = None) -> Plane:
    """Read the image, noise, weight, psf or mask in ``source``. ``version`` picks among FITS EXTVERs."""
    if not is_file(source):
        return Plane(_as_floats(source, f"the {role} array"), f"the {role} array")
    plane = _read_file(*split_extension(source), role, version, by_name=False)
    assert plane is not None
    return plane


def read_companion(source: Any, image: Plane, role: str) -> Plane | None:
    """Read the noise or PSF extension of the image's own file. None if it has none."""
    if not is_file(source):
        return None
    path, extension = split_extension(source)
    if extension and image.name not in _NAMES["image"]:  # the file's noise may be that of another image
        return None
    return _read_file(path, "", role, image.version, by_name=True)


def _read_file(path: Path, extension: str, role: str, version: int | None, by_name: bool) -> Plane | None:
    if not path.is_file():
        raise Refusal(f"cannot read {role} {path}: there is no such file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the cards that astropy repairs
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            read = _read_hdf5 if h5py.is_hdf5(path) else _read_fits
            return read(path, extension, role, version, by_name)
    except Refusal:
        raise
    except Exception as error:  # a damaged file raises many kinds, from astropy, zlib and HDF5
        cause = str(error).strip().partition(". ")[0]
        raise Refusal(f"cannot read {role} {path}: it must be a whole FITS or HDF5 file ({cause})") from error


def _read_fits(path: Path, extension: str, role: str, version: int | None, by_name: bool) -> Plane | None:
    with fits.open(path, memmap=False) as hdus:
        images = {}
        for index, hdu in enumerate(hdus):
            if hdu.is_image and len(hdu.shape) >= 2:
                name = hdu.header.get("UTYPE", "StdDevUncertainty") if hdu.name == "UNCERT" else hdu.name
                images[index] = (name.upper(), hdu.ver)
                if not extension and role == "image":  # before a compressed file is unpacked any further
                    _check_size(hdu.shape, f"image {path}")
        chosen = _choose(images, path, extension, role, version, by_name)
        if chosen is None:
            return None
        hdu = hdus[chosen]
        label = f"{role} {path}" + (f"[{hdu.name or chosen}]" if len(images) > 1 else "")
        _check_size(hdu.shape, label)
        wcs = _celestial(hdu.header, hdus, label) if role in ("image", "psf") else None
        if wcs is None and role == "image" and not hdus[0].shape:
            wcs = _celestial(hdus[0].header, hdus, label)
        flags = tuple(name for name, _ in images.values() if name in _NAMES["mask"])
        return Plane(_as_floats(hdu.data, label), label, *images[chosen], dict(hdu.header), wcs, flags)


def _read_hdf5(path: Path, extension: str, role: str, version: int | None, by_name: bool) -> Plane | None:
    with h5py.File(path, "r") as file:
        datasets = {key: each for key, each in file.items() if isinstance(each, h5py.Dataset)}
        keys = [key for key, each in datasets.items() if each.ndim >= 2]
        images = {index: (key.upper(), 1) for index, key in enumerate(keys)}
        chosen = _choose(images, path, extension, role, None, by_name)
        if chosen is None:
            return None
        dataset, label = datasets[keys[chosen]], f"{role} {path}"
        _check_size(dataset.shape, label)
        keywords = {key: each[()] for key, each in datasets.items() if each.size <= MAX_SIDE**2}
        return Plane(_as_floats(dataset[()], label), label, images[chosen][0], None, keywords)


def _choose(
    images: dict[int, tuple[str, int]],
    path: Path,
    extension: str,
    role: str,
    version: int | None,
    by_name: bool,
) -> int | None:
    """The index of the wanted one of a file's ``images``, which are (name, version) by index.

    With ``by_name``, only a name that is known for the ``role`` is accepted, and None means there is none.
    """
    if extension:
        found = [i for i, (name, ver) in images.items() if extension in (str(i), name, f"{name},{ver}")]
    else:
        several = len({ver for _, ver in images.values()}) > 1
        candidates = {i: name for i, (name, ver) in images.items() if not several or version in (None, ver)}
        best = next((name for name in _NAMES[role] if name in candidates.values()), None)
        if best is None and by_name:
            return None
        found = [i for i, name in candidates.items() if (name == best if best else name not in _NOT_SCIENCE)]
    if len(found) == 1:
        return found[0]
    if not images:
        raise Refusal(f"{role} {path} holds no image: give a file with a 2-D array")
    listing = ", ".join(f"[{i}] {name}".strip() for i, (name, _) in images.items())
    raise Refusal(
        f"cannot tell which extension of {path}{f'[{extension}]' if extension else ''} is the {role}. "
        f"It holds {listing}: name one, as in '{path}[{(found or list(images))[-1]}]'"
    )


def _celestial(header: fits.Header, hdus: fits.HDUList, label: str) -> WCS | None:
    if "CTYPE1" not in header:
        return None
    try:
        wcs = WCS(header, hdus, naxis=2)
    except (ValueError, KeyError, MemoryError) as error:  # wcslib raises the last for bad distortions
        cause = str(error).strip().splitlines()[-1]
        raise Refusal(
            f"{label} has a broken WCS ({cause}): correct it, or remove it and give pixel_scale"
        ) from error
    return wcs if wcs.has_celestial else None


def _check_size(shape: tuple[int, ...], label: str) -> None:
    if max(shape, default=0) > MAX_SIDE:
        raise Refusal(
            f"{label} has {' x '.join(map(str, shape[::-1]))} pixels, and the limit is {MAX_SIDE} a side. "
            "Cut out the lens and its noise map with astropy.nddata.Cutout2D(data, (x, y), 150, wcs=wcs)"
        )


def _as_floats(array: Any, label: str) -> Array:
    try:
        if np.iscomplexobj(array):
            raise TypeError("it is complex")
        values = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise Refusal(f"{label} must be a file's name or an array of real numbers ({error})") from error
    _check_size(values.shape, label)
    if getattr(array, "mask", None) is not None:
        values[np.broadcast_to(array.mask, values.shape)] = np.nan
    values = values.squeeze() if values.ndim > 2 else values
    if values.ndim not in (0, 2):
        raise Refusal(f"{label} has the shape {values.shape}: give one 2-D plane")
    return values
