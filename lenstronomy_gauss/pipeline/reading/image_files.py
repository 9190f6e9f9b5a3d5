"""One 2-D array and its metadata, from a FITS file, an HDF5 file or memory."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from ...files import Refusal
from ...mixture import Array
from ..options import is_file, split_extension
from .coordinates import celestial_wcs
from .layouts import FLAGS, IMAGE, MEANINGS, NOISES, PLAIN, PSF, Layout, layout_of

MAX_SIDE, _MAX_BANDS = 1024, 16  # pixels; planes of a cube
# The meanings that suit each option, in order of preference.
_WANTED = {"image": (IMAGE,), "noise": NOISES, "weight": NOISES[::-1], "psf": (PSF,), "mask": (FLAGS,)}
_TYPE_KEYWORDS = ("EXTTYPE", "IMAGETYP", "IMTYPE")  # of Rubin and HSC, and of the Legacy Surveys


@dataclass(frozen=True)
class Plane:
    """A 2-D array or one number with its file's metadata, in float64, with NaN where it was masked."""

    values: Array
    label: str  # what messages call it
    path: Path | None = None
    title: str = ""  # its extension, if its file has several planes
    name: str = ""  # a key of `MEANINGS`, if it has a known one
    band: str = ""
    version: int | None = None  # its EXTVER
    keywords: dict[str, Any] = field(default_factory=dict)  # its FITS header, or the HDF5 file's datasets
    wcs: WCS | None = None
    layout: Layout = PLAIN
    bands: tuple[str, ...] = ()  # of all the file's images

    @property
    def meaning(self) -> str | None:
        return self.layout.meaning(self.name)


class _Entry(NamedTuple):
    """A plane in a file's table of contents. ``layer`` is its index in a cube."""

    number: int
    title: str
    name: str
    shape: tuple[int, ...]
    band: str = ""
    version: int | None = None
    layer: int | None = None

    @property
    def described(self) -> str:
        """Its extension's name, or else its type or its number; with its band, unless that name has it."""
        title = self.title or self.name or str(self.number)
        return title if title.startswith(f"{self.band}_") or not self.band else f"{title} of band {self.band}"

    def is_called(self, text: str) -> bool:
        return text in (str(self.number), self.title, self.name, f"{self.title},{self.version}")


class _Contents(NamedTuple):
    entries: list[_Entry]
    layout: Layout
    load: Callable[[_Entry, str, str], Plane]  # from an entry, its role and its label


def read_plane(source: Any, role: str, image: Plane | None = None, band: str = "") -> Plane:
    """Read the image, noise, weight, psf or mask in ``source``, for that ``image`` or of that ``band``."""
    if not is_file(source):
        return Plane(_as_floats(source, f"the {role} array"), f"the {role} array")
    plane = _read_file(*split_extension(source), role, image, band, by_name=False)
    assert plane is not None
    return plane


def read_companion(source: Any, image: Plane, role: str) -> Plane | None:
    """Read the noise, PSF or mask that the image's own file has for it. None if it has none."""
    if not is_file(source):
        return None
    path, extension = split_extension(source)
    if extension and image.meaning != IMAGE:  # the file's noise may be that of another image
        return None
    return _read_file(path, "", role, image, "", by_name=True)


def _read_file(
    path: Path, extension: str, role: str, image: Plane | None, band: str, by_name: bool
) -> Plane | None:
    try:
        if not path.is_file():
            raise Refusal(f"cannot read {role} {path}: there is no such file")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the cards that astropy repairs
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            opened = (
                _hdf5(path) if h5py.is_hdf5(path) else _fits(path, role == "image" and not extension, image)
            )
            with opened as (entries, layout, load):
                several = len(entries) > 1
                if image is not None:
                    entries = _of_image(entries, image, bool(extension), by_name)
                entry = _choose(entries, layout, f"{role} {path}", extension, role, band, by_name)
                if entry is None:
                    return None
                title = entry.described if several else ""
                label = f"{role} {path}" + (f"[{title}]" if title else "")
                _check_size(entry.shape, label, entry.layer is not None)
                plane = load(entry, role, label)
    except Refusal:
        raise
    except Exception as error:  # a damaged file raises many kinds, from astropy, zlib and HDF5
        cause = str(error).strip().partition(". ")[0]
        raise Refusal(f"cannot read {role} {path}: it must be a whole FITS or HDF5 file ({cause})") from error
    bands = dict.fromkeys(each.band for each in entries if layout.meaning(each.name) == IMAGE and each.band)
    return replace(
        plane,
        path=path,
        title=title,
        name=entry.name,
        band=entry.band,
        version=entry.version,
        layout=layout,
        bands=tuple(bands),
    )


@contextmanager
def _fits(path: Path, check_first: bool, image: Plane | None) -> Iterator[_Contents]:
    with fits.open(path, memmap=False) as hdus:
        images = {}
        for number, hdu in enumerate(hdus):
            if hdu.is_image and len(hdu.shape) >= 2:
                images[number] = hdu
                if check_first and len(images) == 1:  # before a compressed file is unpacked any further
                    _check_size(hdu.shape, f"image {path}", is_cube=True)
            elif hdu.name == "PSF_DATA":  # PSFEx's table, whose first term is the PSF at the field's centre
                terms = hdu.data["PSF_MASK"]
                header = fits.Header({"EXTNAME": "PSF", "PSF_SAMP": hdu.header["PSF_SAMP"]})
                images[number] = fits.ImageHDU(terms.reshape(-1, *terms.shape[-2:])[0], header)
        primary = hdus[0].header
        layout = layout_of([primary, *(hdu.header for hdu in images.values())])
        bands = {hdu.header.get("BAND") for hdu in images.values()} - {None}
        by_band = len(bands) > 1 or bool(image and image.band) or layout.name == "Legacy Surveys"

        def load(entry: _Entry, role: str, label: str) -> Plane:
            hdu = images[entry.number]
            wcs = celestial_wcs(hdu.header, hdus, label)
            inherited = dict(primary) if role != "psf" and not hdus[0].shape else {}
            if wcs is None and role == "image" and inherited:
                wcs = celestial_wcs(primary, hdus, label)
            values = hdu.data if entry.layer is None else hdu.data[entry.layer]
            return Plane(_as_floats(values, label), label, keywords=inherited | dict(hdu.header), wcs=wcs)

        entries = [each for number, hdu in images.items() for each in _entries(number, hdu, primary, by_band)]
        yield _Contents(_with_prefixes(entries, layout, image), layout, load)


def _with_prefixes(entries: list[_Entry], layout: Layout, image: Plane | None) -> list[_Entry]:
    """The entries, with names of the form ``<BAND>_<NAME>`` split if the file is one of such bands.

    Other files have names such as MODEL_IMAGE or INV_VAR, whose first part is no band.
    """
    parts = {each: each.name.rpartition("_") for each in entries if each.name not in MEANINGS}
    named = {
        each: each._replace(band=band, name=name)
        for each, (band, _, name) in parts.items()
        if name in MEANINGS
    }
    images = {each.band for each in named.values() if MEANINGS[each.name] == IMAGE} | {
        *(image.bands if image else ())
    }
    if layout.name == "Euclid" or any(
        each.band in images and MEANINGS[each.name] != IMAGE for each in named.values()
    ):
        return [named.get(each, each) for each in entries]
    return entries


def _entries(number: int, hdu: Any, primary: Mapping[str, Any], by_band: bool) -> list[_Entry]:
    """An extension's planes, named by its EXTNAME or else by its type. A cube has one for each band."""
    header, title = hdu.header, hdu.name.upper().replace("COMPRESSED_IMAGE", "")  # astropy's default
    name = header.get("UTYPE", "StdDevUncertainty").upper() if title == "UNCERT" else title
    band = str(header.get("BAND", "") if by_band else "").strip().upper()
    if name not in MEANINGS or name == "PRIMARY":
        types = (str(header.get(key)).strip().upper() for key in _TYPE_KEYWORDS)
        name = next((each for each in types if each in MEANINGS), name)
    entry = _Entry(number, title, name, hdu.shape, band, hdu.ver)
    if len(hdu.shape) != 3 or not 1 <= hdu.shape[0] <= _MAX_BANDS:
        return [entry]
    labels = header if "BAND0" in header or "BANDS" in header else primary
    bands = [labels.get(f"BAND{k}") for k in range(hdu.shape[0])]
    bands = bands if all(bands) else [*str(labels.get("BANDS", ""))]
    if len(bands) != hdu.shape[0]:
        return [entry]
    return [entry._replace(band=str(each).strip().upper(), layer=k) for k, each in enumerate(bands)]


@contextmanager
def _hdf5(path: Path) -> Iterator[_Contents]:
    with h5py.File(path, "r", locking=False) as file:  # some clusters' file systems have no locks
        datasets = {key: each for key, each in file.items() if isinstance(each, h5py.Dataset)}
        keys = [key for key, each in datasets.items() if each.ndim >= 2]

        def load(entry: _Entry, role: str, label: str) -> Plane:
            keywords = {key: each[()] for key, each in datasets.items() if each.size <= MAX_SIDE**2}
            return Plane(_as_floats(datasets[keys[entry.number]][()], label), label, keywords=keywords)

        entries = [_Entry(k, key.upper(), key.upper(), datasets[key].shape) for k, key in enumerate(keys)]
        yield _Contents(entries, PLAIN, load)


def _of_image(entries: list[_Entry], image: Plane, named: bool, in_its_file: bool) -> list[_Entry]:
    """The entries that may belong to the image. As many unnamed planes as it has bands are in their order."""
    count = len(image.bands)
    if count > 1 and len(entries) == 1 and entries[0].shape[:-2] == (count,) and not entries[0].band:
        entries = [entries[0]._replace(band=band, layer=k) for k, band in enumerate(image.bands)]
    elif 1 < count == len(entries) and not any(
        each.band or each.title not in ("", "PRIMARY") for each in entries
    ):
        entries = [each._replace(band=band) for each, band in zip(entries, image.bands, strict=True)]
    if named:
        return [each for each in entries if each.layer is None or image.band in ("", each.band)]
    if len({each.version for each in entries}) > 1:
        entries = [each for each in entries if image.version in (None, each.version)]
    if image.band or in_its_file:
        entries = [each for each in entries if each.band in ("", image.band)]
    return entries


def _choose(
    entries: Sequence[_Entry], layout: Layout, label: str, extension: str, role: str, band: str, by_name: bool
) -> _Entry | None:
    """The wanted one of a file's planes. Of an image's several bands, it is the first unless one is named.

    With ``by_name``, only a name that is known for the ``role`` is accepted, and None means there is none.
    """
    found = [each for each in entries if each.is_called(extension)] if extension else entries
    if not found:
        found, band = entries, extension
    if band:
        found = [each for each in found if each.band.replace("_", "") == band.replace("_", "")]
    if len(found) > 1 or not extension:
        names = (name for meaning in _WANTED[role] for name in MEANINGS if layout.meaning(name) == meaning)
        ranks = {name: rank for rank, name in enumerate(sorted(names, key=_is_partial))}
        known = [each for each in found if each.name in ranks]
        best = min(known, key=lambda each: (bool(each.band) != bool(band), ranks[each.name]), default=None)
        if best is None and by_name:
            return None
        if best is None:
            found = [each for each in found if layout.meaning(each.name) in (IMAGE, None)]
        else:
            found = [each for each in found if each.name == best.name]
            found = [each for each in found if each.band == best.band or role != "image"]
    if len(found) == 1:
        return found[0]
    if not entries:
        raise Refusal(f"{label} holds no image, or none of the band that is fitted: give a 2-D array")
    listing = ", ".join(f"[{each.number}] {each.described}" for each in entries)
    path, last = label.removeprefix(f"{role} "), (found or entries)[-1]
    asked = f"{path}[{extension or band}]" if extension or band else path
    raise Refusal(
        f"cannot tell which extension of {asked} is the {role}. It holds {listing}: "
        f"name one, as in '{path}[{last.number if last.layer is None else last.band}]'"
    )


def _is_partial(name: str) -> bool:
    """Whether this is one term of a variance, as JWST's files have, and so the last choice for the noise."""
    return name.startswith("VAR_")


def _check_size(shape: tuple[int, ...], label: str, is_cube: bool = False) -> None:
    if max(shape[-2:], default=0) > MAX_SIDE:
        raise Refusal(
            f"{label} has {' x '.join(map(str, shape[::-1]))} pixels, and the limit is {MAX_SIDE} a side. "
            "Cut out the lens and its noise map with astropy.nddata.Cutout2D(data, (x, y), 150, wcs=wcs)"
        )
    if math.prod(shape[:-2]) > (_MAX_BANDS if is_cube else 1) or len(shape) == 1:
        raise Refusal(f"{label} has the shape {shape}: give one 2-D plane")


def _as_floats(array: Any, label: str) -> Array:
    try:
        _check_size(shape := np.shape(array), label)  # before a copy is made
        if np.iscomplexobj(array):
            raise TypeError("it is complex")
        values = np.array(array, dtype=float, order="C")
    except Refusal:
        raise
    except (TypeError, ValueError) as error:
        raise Refusal(f"{label} must be a file's name or an array of real numbers ({error})") from error
    if getattr(array, "mask", None) is not None:
        values[np.broadcast_to(array.mask, values.shape)] = np.nan
    return values.reshape(shape[-2:])
