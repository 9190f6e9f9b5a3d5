"""Pickling for another process, which has not run the script or notebook that defined a user's functions."""

import functools
import io
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(len))


def dumps(value: Any) -> bytes:
    """Pickle as cloudpickle does, and also send functions under ``functools.lru_cache`` by value."""
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED and not _importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _importable(function: Any) -> bool:
    """Whether another process can import the function by its name."""
    found = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function and function.__module__ not in ("__main__", "__mp_main__")


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
