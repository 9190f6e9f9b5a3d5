"""A file's table of contents: the name and band of each plane, and the choice among them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...files import Refusal
from .layouts import FLAGS, IMAGE, MEANINGS, NOISES, PSF, Layout

MAX_BANDS = 16  # planes of a cube
# The meanings that suit each option, in order of preference.
_WANTED = {"image": (IMAGE,), "noise": NOISES, "weight": NOISES[::-1], "psf": (PSF,), "mask": (FLAGS,)}
_TYPE_KEYWORDS = ("EXTTYPE", "IMAGETYP", "IMTYPE")  # of Rubin and HSC, and of the Legacy Surveys


class Entry(NamedTuple):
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


def entries_of(number: int, hdu: Any, primary: Mapping[str, Any], by_band: bool) -> list[Entry]:
    """An extension's planes, named by its EXTNAME or else by its type. A cube has one for each band."""
    header, title = hdu.header, hdu.name.upper().replace("COMPRESSED_IMAGE", "")  # astropy's default
    name = header.get("UTYPE", "StdDevUncertainty").upper() if title == "UNCERT" else title
    band = str(header.get("BAND", "") if by_band else "").strip().upper()
    if name not in MEANINGS or name == "PRIMARY":
        types = (str(header.get(key)).strip().upper() for key in _TYPE_KEYWORDS)
        name = next((each for each in types if each in MEANINGS), name)
    entry = Entry(number, title, name, hdu.shape, band, hdu.ver)
    if len(hdu.shape) != 3 or not 1 <= hdu.shape[0] <= MAX_BANDS:
        return [entry]
    labels = header if "BAND0" in header or "BANDS" in header else primary
    bands = [labels.get(f"BAND{k}") for k in range(hdu.shape[0])]
    bands = bands if all(bands) else [*str(labels.get("BANDS", ""))]
    if len(bands) != hdu.shape[0]:
        return [entry]
    return [entry._replace(band=str(each).strip().upper(), layer=k) for k, each in enumerate(bands)]


def with_prefixes(entries: list[Entry], layout: Layout, bands: Sequence[str]) -> list[Entry]:
    """The entries, with names of the form ``<BAND>_<NAME>`` split if the file is one of such bands.

    Other files have names such as MODEL_IMAGE or INV_VAR, whose first part is no band. ``bands`` are those
    that are already known, from the image's file.
    """
    split = {}
    for each in entries:
        band, _, name = each.name.rpartition("_")
        if each.name not in MEANINGS and name in MEANINGS:
            split[each] = each._replace(band=band, name=name)
    images = {*bands, *(each.band for each in split.values() if MEANINGS[each.name] == IMAGE)}
    others = {each.band for each in split.values() if MEANINGS[each.name] != IMAGE}
    return (
        [split.get(each, each) for each in entries] if layout.name == "Euclid" or images & others else entries
    )


def of_image(entries: list[Entry], image: Any, named: bool, in_its_file: bool) -> list[Entry]:
    """The entries that may belong to the image's `Plane`. Unnamed ones are in the order of its bands."""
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


def choose(
    entries: Sequence[Entry], layout: Layout, label: str, extension: str, role: str, band: str, by_name: bool
) -> Entry | None:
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
