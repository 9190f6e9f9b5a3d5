"""A survey's contact sheet: one static web page with every lens's figure, and the doubtful ones first."""

from collections import Counter
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any
from urllib.parse import quote

_ORDER = ("doubtful", "failed", "good")
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Contact sheet</title>
<style>
body { font-family: sans-serif; margin: 1em }
main { display: grid; gap: 1em; grid-template-columns: repeat(auto-fill, minmax(min(40em, 100%), 1fr)) }
section { border-top: 0.4em solid darkgreen; overflow-wrap: anywhere }
.doubtful { border-color: darkorange }
.failed { border-color: darkred }
h2 { font-size: 1.1em; margin: 0.4em 0; white-space: pre-wrap }
img { width: 100%; aspect-ratio: auto 2 / 1 }
</style>
"""


def contact_sheet(lenses: Iterable[tuple[str, str, Mapping[str, Any]]]) -> str:
    """The page for these lenses, each given as its name, the name of its folder, and its summary."""
    lenses = sorted(lenses, key=lambda lens: _ORDER.index(lens[2]["status"]))
    count = Counter(summary["status"] for _, _, summary in lenses)
    tally = ", ".join(f"{count[status]} {status}" for status in _ORDER)
    return f"{_HEAD}<h1>{tally}</h1>\n<main>\n{''.join(_section(*lens) for lens in lenses)}</main>\n</html>\n"


def _section(name: str, folder: str, summary: Mapping[str, Any]) -> str:
    status, link = summary["status"], f"./{quote(folder, safe='', errors='replace')}"
    reasons = "".join(f"<li>{escape(reason)}</li>" for reason in summary["reasons"])
    figure = f'<a href="{link}/fit.png"><img src="{link}/fit.png" loading="lazy" alt="the fit\'s figure"></a>'
    heading = f'<h2><bdi>{escape(name)}</bdi>: <a href="{link}/summary.json">{status}</a></h2>'
    return f'<section class="{status}">{heading}{figure * (status != "failed")}<ul>{reasons}</ul></section>\n'
