"""What each plane of an instrument's files means. Another survey is another row of `LAYOUTS`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

# The meanings of planes, as the summary states them.
IMAGE, PSF = "the image", "the PSF"
SIGMA, VARIANCE, WEIGHT = "a standard deviation", "a variance", "an inverse variance"
RELATIVE = "a relative weight"
FLAGS, UNUSED = "flags", "not used"
NOISES = (SIGMA, VARIANCE, WEIGHT, RELATIVE)

# The names of FITS extensions and HDF5 datasets, in order of preference.
_NAMES = {
    IMAGE: "SCI SCIENCE IMAGE IMAGE_DATA PRIMARY FLUX BGSUB DATA",
    SIGMA: "ERR ERROR SIGMA RMS NOISE NOISE_MAP STDDEVUNCERTAINTY",
    VARIANCE: "VAR VARIANCE VARIANCEUNCERTAINTY STAT VAR_POISSON VAR_RNOISE",
    WEIGHT: "IVAR INVVAR INVERSEVARIANCE IVM WHT WEIGHT",
    PSF: "PSF KERNEL_POINT_SOURCE COADDPSF OVERDIST OVERSAMP",  # the last two are STPSF's
    FLAGS: "MASK DQ FLAG MASKBITS",
    UNUSED: "CTX CON AREA VAR_FLAT",
}
MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}


class Layout(NamedTuple):
    """One pipeline's files.

    Attributes
    ----------
    card
        A pattern for a header card, written as ``KEY=VALUE``, that only such a file has.
    meanings
        The meanings of its planes, where they differ from `MEANINGS`.
    bad_planes, suspect_planes
        The bits of its mask that are left out, by the names that its ``MP_`` keywords give them. A coadd
        inherits the suspect ones from any single exposure, so they are kept where they are widespread.
    """

    name: str
    card: str
    meanings: Mapping[str, str] = {}
    bad_planes: tuple[str, ...] = ()
    suspect_planes: tuple[str, ...] = ()

    def meaning(self, name: str) -> str | None:
        """The meaning of the plane of this name, or None if it is not known."""
        return self.meanings.get(name, MEANINGS.get(name))


LAYOUTS = (
    # <BAND>_FLUX or _BGSUB, <BAND>_RMS and <BAND>_PSF, cut from the mosaics of MER (arXiv:2503.15305).
    Layout("Euclid", r"EXTNAME=(VIS|NIR_[YJH])_(FLUX|BGSUB|RMS|PSF)"),
    # The jwst package's resample step: WHT is an exposure time, or the inverse variance of read noise alone.
    Layout("JWST", r"TELESCOP=JWST", {"WHT": RELATIVE}),
    # AstroDrizzle's final_wht_type: the default, EXP, is an exposure time; IVM lacks the objects' noise.
    Layout("DrizzlePac", r"NDRIZIM=.*|D001[A-Z]+=.*|TELESCOP=HST", {"WHT": RELATIVE}),
    # lsst.afw.image.Mask. DETECTED is set on every source, and others only describe the processing.
    Layout(
        "Rubin or HSC",
        r"MP_DETECTED=.*",
        bad_planes=("BAD", "SAT", "SATURATED", "NO_DATA", "UNMASKEDNAN"),
        suspect_planes=("CR", "INTRP", "EDGE", "SUSPECT"),
    ),
    # The viewer's cutouts name a cube's bands in BAND0, BAND1, ..., or each image's in BAND.
    Layout("Legacy Surveys", r"BAND0=.*|SURVEY=DECALS|(IMAGETYP|IMTYPE)=INVVAR"),
)
PLAIN = Layout("", "")


def layout_of(headers: Iterable[Mapping[str, Any]]) -> Layout:
    """The layout of the file that has these headers."""
    cards = "\n".join(f"{key}={value}".upper() for header in headers for key, value in header.items())
    return next((each for each in LAYOUTS if re.search(f"^({each.card})$", cards, re.MULTILINE)), PLAIN)
