"""A chain in memory, with a copy on disk in emcee's HDF5 format that has one writer and is always whole."""

import io
import itertools
import os
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import emcee
import h5py
import numpy as np
from emcee.backends import Backend

from .. import files
from ..diagnostics import Diagnostic
from ..files import Refusal
from ..mixture import Array
from . import signals
from .posterior import Posterior

_GROUP = "mcmc"  # emcee's default name. Whatever else the file holds is kept
# Format 1 has neither this number nor the names, and held the stars' light fixed. Format 2 has no surrogate.
_FORMAT = 3
_SURROGATE = "surrogate"  # a group inside the chain's
_SURROGATE_ERROR = 2.0  # in ln p
_PATIENCE = 50  # the time between two copies, over the time that one takes


@contextmanager
def open_checkpoint(path: str | os.PathLike[str] | None) -> Iterator["Checkpoint"]:
    """Hold the file for this run alone, and bring it up to date however the run ends."""
    if path is None:
        yield Checkpoint(None)
        return
    target = Path(path).resolve()  # a link stays a link
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise Refusal(f"cannot write the checkpoint {path}: {error.strerror}") from error
    with files.exclusive(target), signals.unwinding():
        store = Checkpoint(target)
        try:
            yield store
        finally:
            store.save(last=True)


class Checkpoint(Backend):
    """emcee's store of a chain, which starts from the file at ``path`` if there is one.

    Attributes
    ----------
    surrogate
        If the chain runs on a surrogate, the arrays from which that is built.
    unmixed
        How many of its first steps are burn-in, since their walkers could not cross between peaks.
    same_settings
        Whether the caller has checked that the stored chain had this run's data and settings. If it sampled
        another posterior all the same, that was an earlier release's, and the chain is set aside.
    """

    def __init__(self, path: Path | None) -> None:
        super().__init__()
        self._path, self._due, self._failing = path, 0.0, False
        self.iteration = self._saved = self.unmixed = 0
        self.surrogate: Mapping[str, Any] = {}
        self.same_settings = False
        self._limits: Array | None = None
        self._names: list[str] | None = None
        self._set_aside: str | None = None  # the group that the file's chain is to move to
        self.earlier_walkers: Array | None = None  # that chain's last step
        if path is not None and path.exists() and path.stat().st_size:
            self._load(path)

    def save(self, last: bool = False) -> None:
        """Replace the file in one step, unless that was done too recently to be worth its time.

        If the disk is full, the file stays as it was and the chain goes on in memory.
        """
        start = time.monotonic()
        if self._path is None or self.iteration == self._saved or (start < self._due and not last):
            return
        with signals.deferred():
            try:
                # In memory, since HDF5 does not recover from a failed write.
                content = io.BytesIO(self._path.read_bytes() if self._path.exists() else b"")
                with h5py.File(content, "r+" if content.getbuffer().nbytes else "w") as file:
                    if self._set_aside:
                        file.move(_GROUP, self._set_aside)
                    self._write(file.require_group(_GROUP))
                files.replace(self._path, content.getbuffer())
                self._saved, self._failing, self._set_aside = self.iteration, False, None
            except OSError as error:
                if last or not self._failing:
                    fate = "are in memory only" if last else "will be saved once there is room"
                    message = f"cannot write the checkpoint {self._path} ({error})"
                    warnings.warn(f"{message}: the steps after its first {self._saved} {fate}", stacklevel=2)
                self._failing = True
        self._due = start + _PATIENCE * (time.monotonic() - start)

    def discard(self, archive_as: str | None = None) -> None:
        """Start again. The file stays until the next step replaces its chain, or moves that to an archive."""
        if archive_as is not None and self._saved:
            groups = (f"{_GROUP}_{archive_as}{n * '_'}" for n in itertools.count())
            self._set_aside = next(name for name in groups if name not in self._groups)
        self.reset(*self.shape)
        self._saved, self.unmixed, self.earlier_walkers = 0, 0, None

    def has_parameters_of(self, posterior: Posterior) -> bool:
        """Whether the stored chain has this posterior's parameters and limits."""
        limits = np.array([posterior.lower, posterior.upper])
        return self._names == posterior.names and bool(np.all(self._limits == limits))

    def _write(self, group: Any) -> None:
        if "chain" in group and group["chain"].shape[1:] != self.shape:  # one that never took a step
            del group["chain"], group["log_prob"], group["accepted"]
        for name, rows in (("chain", self.get_chain()), ("log_prob", self.get_log_prob())):
            kept = self._saved if name in group else 0
            if name not in group:
                group.create_dataset(name, (0, *rows.shape[1:]), float, maxshape=(None, *rows.shape[1:]))
            group[name].resize(len(rows), axis=0)
            group[name][kept:] = rows[kept:]
        group.require_dataset("accepted", self.accepted.shape, float)[:] = self.accepted
        group.attrs.update({f"random_state_{i}": part for i, part in enumerate(self.random_state)})
        group.attrs.update(version=emcee.__version__, nwalkers=self.nwalkers, ndim=self.ndim, has_blobs=False)
        group.attrs.update(
            iteration=self.iteration, unmixed=self.unmixed, limits=self._limits, format=_FORMAT
        )
        group.attrs.create("names", self._names, dtype=h5py.string_dtype())
        if not kept or _SURROGATE not in group:
            group.pop(_SURROGATE, None)
            group.create_group(_SURROGATE).update(self.surrogate)

    def _load(self, path: Path) -> None:
        try:
            # Given a name, HDF5 would take a lock of its own, which some file systems refuse.
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                if _GROUP not in file or file[_GROUP].attrs["iteration"] == 0:
                    return
                attributes, self._groups = file[_GROUP].attrs, set(file)
                if (version := attributes.get("format", 1)) > _FORMAT:
                    raise Refusal(f"the chain {self._path} has format {version}: upgrade to resume it")
                self.unmixed = int(attributes.get("unmixed", 0))
                self._limits = attributes.get("limits")  # the first release stored none
                self._names = list(attributes["names"]) if version > 1 else None
                self.surrogate = {name: each[()] for name, each in file[_GROUP].get(_SURROGATE, {}).items()}
                self.reset(attributes["nwalkers"], attributes["ndim"])
                group, steps = file[_GROUP], attributes["iteration"]
                self.chain, self.log_prob = group["chain"][:steps], group["log_prob"][:steps]
                self.accepted = group["accepted"][...]
                state = [attributes[key] for key in sorted(attributes) if key.startswith("random_state_")]
                self.random_state: Any = state or None
        except (OSError, KeyError) as error:
            message = f"cannot read the chain {self._path} ({error}): move it away to start it again"
            raise Refusal(message) from error
        self.iteration = self._saved = len(self.chain)

    def bind(self, posterior: Posterior, then_sampled: int | None, rebuilt: bool = False) -> list[Diagnostic]:
        """Take this posterior for the chain's, or refuse a stored chain that sampled another.

        ``then_sampled`` is how many parameters format 1 had, if it sampled this fit with another posterior.
        Such a chain is set aside, and a new one starts from its walkers. A surrogate that had to be
        ``rebuilt`` without the chain's own anchor need only be close to the one that it sampled.
        """
        names, limits = self._names, self._limits
        self._names, self._limits = posterior.names, np.array([posterior.lower, posterior.upper])
        if not self.iteration:
            return []
        last, outdated = self.get_last_sample(), names is None and self.ndim == then_sampled
        if names not in (None, posterior.names):
            fault = f"another likelihood, of {', '.join(names or ())}"
        elif not outdated and (self.ndim != len(posterior.names) or not self._continues(posterior, rebuilt)):
            fault = "another likelihood"
        elif limits is not None and not np.array_equal(limits, self._limits[:, : self.ndim]):
            fault = "between other limits"
        else:
            return [self._supersede(last.coords)] if outdated else []
        if self.same_settings:
            return [self._set_chain_aside("earlier", "an earlier release made it with another model")]
        raise Refusal(f"the chain {self._path} sampled {fault}: move it away to start it again")

    def _continues(self, posterior: Posterior, rebuilt: bool) -> bool:
        """Whether the posterior gives the last walkers their stored log-probabilities."""
        last = self.get_last_sample()
        values = posterior.log_probability(last.coords)
        if not rebuilt:
            return np.allclose(values, last.log_prob, rtol=0, atol=0.1)
        self.log_prob[self.iteration - 1] = values  # the next step compares its proposals with these
        return bool(np.isfinite(values).all() and np.median(abs(values - last.log_prob)) < _SURROGATE_ERROR)

    def _supersede(self, walkers: Array) -> Diagnostic:
        found = self._set_chain_aside("format1", "it held the light fixed or a solved angle free")
        self.earlier_walkers = walkers
        return replace(found, sentence=f"{found.sentence} from its walkers")

    def _set_chain_aside(self, name: str, cause: str) -> Diagnostic:
        steps, self.ndim = self.iteration, len(self._names or ())
        self.discard(name)
        return Diagnostic(
            "chain_replaced",
            f"the chain {self._path} cannot go on, since {cause}. Its {steps} steps are kept in the file as "
            f"{self._set_aside!r}, and a new chain starts",
        )
