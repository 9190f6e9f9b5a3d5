"""The folder that a run writes to and resumes from."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from .files import InUse, Refusal, exclusive

FORMAT = 2  # of settings.json, the mocks, and the order of the parameters in the chains
_FORMAT_1 = {"mock": "bright"}  # what it had no choice of
SETTINGS = "settings.json"


@contextmanager
def claim(
    folder: Path, settings: dict[str, Any], files: list[str], defaults: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    """Hold ``folder`` for a run with ``settings`` that will write ``files``, or raise ``Refusal``.

    ``defaults`` hold for a new folder only. Yields all of the folder's settings.
    """
    path = folder / SETTINGS
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        present = [name for name in files if (folder / name).exists()]
        for name in present:
            (folder / name).open("r+b").close()
        if not path.exists():
            if present:
                raise Refusal(f"{folder} holds {present[0]} but no {SETTINGS}: choose another --out")
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps({"format": FORMAT, **defaults, **settings}, indent=2) + "\n")
            draft.replace(path)
        file = path.open("r+")
    except OSError as error:
        raise Refusal(f"cannot write to the folder {folder}: {error}") from error
    with file:
        stored = _compare(file, settings, path)
    with ExitStack() as stack:
        try:
            stack.enter_context(exclusive(path))
        except InUse:
            raise Refusal(f"another run is using {folder}") from None
        yield stored


def _compare(file: TextIO, settings: dict[str, Any], path: Path) -> dict[str, Any]:
    try:
        stored = json.load(file)
        version = stored["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise Refusal(f"{path} is not the settings of a run: choose another --out") from error
    if version == 1:
        stored |= _FORMAT_1
    elif version != FORMAT:
        raise Refusal(
            f"{path} has format {version}, and this release reads up to {FORMAT}: upgrade to resume it"
        )
    differences = [
        f"{name} is {stored.get(name)} there and {value} here"
        for name, value in settings.items()
        if stored.get(name) != value
    ]
    if differences:
        raise Refusal(
            f"{path.parent} holds a run with other settings ({'; '.join(differences)}): "
            "repeat them, or choose another --out"
        )
    return stored
