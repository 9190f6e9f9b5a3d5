"""Pickling an object as its constructor's arguments, so that its private attributes are free to change."""

import contextlib
import copy
import functools
import pickle
import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from ... import by_value
from ...profiles.catalogue import _BUILT_IN, CATALOGUE
from ...profiles.radial import RadialProfile

Profiles = dict[str, RadialProfile]
State = dict[str, Any]

_CATALOGUE_LOCK = threading.RLock()


class PickledAsArguments:
    """A base for classes that pickle as their arguments. The constructor must end with `_remember`.

    Its stored state has three entries: the pickled ``arguments``; the users' ``profiles`` that they name;
    and the ``attributes`` that a subclass or a user has added or replaced. Samplers send that state with
    every task, so a process builds it once, and its copies share the parts, once-only warnings included.
    """

    _built_by: ClassVar[type]
    """The class whose constructor takes the arguments, which a user's subclass need not."""

    def _remember(self, arguments: State, models: Iterable[str], before: Mapping[str, Any]) -> None:
        """Record the arguments. ``models`` are lens model names; ``before``, the attributes already set."""
        self._arguments, self._profiles = arguments, users_profiles(models)
        self._as_built = self._changed_since(before)

    def _changed_attributes(self) -> State:
        return self._changed_since(self._as_built)

    def _changed_since(self, before: Mapping[str, Any]) -> State:
        return {
            name: value
            for name, value in vars(self).items()
            if name != "_as_built" and (name not in before or before[name] is not value)
        }

    def __getstate__(self) -> State:
        return state_of(self._arguments, self._profiles, self._changed_attributes())

    def __setstate__(self, state: State) -> None:
        if state.keys() != {"arguments", "profiles", "attributes"}:
            state = self._migrated(state)
        original = _built(self._built_by, state["arguments"], tuple(state["profiles"].items()))
        self._as_built = original._attributes_for_copy()
        vars(self).update(self._as_built | state["attributes"])

    @staticmethod
    def _migrated(released: State) -> State:
        """The current form of a state that the first release pickled."""
        raise NotImplementedError

    @classmethod
    def _from_arguments(cls, arguments: State) -> Any:
        return cls(**arguments)

    def _attributes_for_copy(self) -> State:
        return self._as_built


def state_of(arguments: State, profiles: Profiles, attributes: State) -> State:
    return {"arguments": by_value.dumps(arguments), "profiles": profiles, "attributes": attributes}


@functools.lru_cache(maxsize=256)
def _built(cls: Any, arguments: bytes, profiles: tuple[tuple[str, RadialProfile], ...]) -> Any:
    with catalogue_of(dict(profiles)):
        return cls._from_arguments(pickle.loads(arguments))


def users_profiles(models: Iterable[str]) -> Profiles:
    """The current definitions of the user-defined profiles among these model names."""
    return {name: CATALOGUE[name] for name in models if name in CATALOGUE and not CATALOGUE[name].built_in}


@contextlib.contextmanager
def catalogue_of(profiles: Profiles) -> Iterator[None]:
    """Inside this block, the catalogue holds only the built-in profiles and the user's ``profiles``."""
    with _CATALOGUE_LOCK:
        present = dict(CATALOGUE)
        _replace_catalogue(_BUILT_IN | profiles)
        try:
            yield
        finally:
            _replace_catalogue(present)


def _replace_catalogue(profiles: Profiles) -> None:
    CATALOGUE.update(profiles)
    for name in CATALOGUE.keys() - profiles.keys():
        del CATALOGUE[name]


def copied(value: Any) -> Any:
    """A deep copy of an argument. An astropy cosmology is immutable, and is not copied."""
    if isinstance(value, Mapping):
        return {key: copied(entry) for key, entry in value.items()}
    if type(value) is np.ndarray and 0 in value.strides:  # a broadcast may be too large to write out
        return np.broadcast_to(
            value[tuple(slice(None if step else 1) for step in value.strides)].copy(), value.shape
        )
    if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
        return list(map(copied, value))
    return value if hasattr(value, "angular_diameter_distance") else copy.deepcopy(value)
