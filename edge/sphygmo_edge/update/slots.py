"""A folder with two slots for bundles, `a` and `b`, and a small file that says which of them is in use.

A new bundle goes into the other slot, so the one in use is whole at every moment, and one step back is always possible.
The folder may also hold a user's own files, which are never changed or removed.
"""

import fcntl
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.files import read_capped, write_atomically
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, Bundle, load_bundle
from sphygmo_edge.schema import build, strip_version
from sphygmo_edge.update.payload import is_bundle_file

FORMAT_VERSION = 1
POINTER_NAME = "active.json"
_LOCK_NAME = "lock"
"""An empty file. It keeps two flashes apart, and marks the folder as one that we have flashed to."""
_INCOMING_NAME = ".sphygmo-incoming"
_OTHER = {"a": "b", "b": "a"}


@dataclass(frozen=True)
class _Pointer:
    slot: Literal["a", "b"]


@dataclass(frozen=True)
class Slots:
    folder: Path

    def stamp(self) -> bytes | None:
        """A value that changes with every switch of model, or `None` if none has been flashed."""
        with suppress(OSError, InputError):
            pointer = self.folder / POINTER_NAME
            return read_capped(pointer, 1000) + str(pointer.stat().st_mtime_ns).encode()
        return None

    def load(self, load: Callable[[str | Path], Bundle] = load_bundle) -> tuple[Bundle, str]:
        """The bundle in use and "", or, if it is damaged, the other slot's or the shipped default and a warning."""
        warning = ""
        for slot in self._in_order() if self.stamp() is not None else ():
            try:
                return load(self.folder / slot), warning
            except InputError as error:
                warning = warning or f"falling back, since {error}"
        return load(DEFAULT_MODEL), warning

    def install(self, files: Mapping[str, bytes], check: Callable[[Path], None]) -> str:
        """Put a bundle's files in use, and return their slot. Neither slot is touched until `check` passes them."""
        with self._locked():
            incoming = self.folder / _INCOMING_NAME
            shutil.rmtree(incoming, ignore_errors=True)
            try:
                for name, content in files.items():
                    write_atomically(incoming / name, content)
                check(incoming)
                # Keep the model that is really running, which is not the pointer's if that one is damaged.
                running = self.load()[0].folder
                slot = "b" if running == self.folder / "a" else "a"
                if running.parent == self.folder:
                    self._point_at(_OTHER[slot])
                shutil.rmtree(self.folder / slot, ignore_errors=True)
                incoming.rename(self.folder / slot)
            finally:
                shutil.rmtree(incoming, ignore_errors=True)
            self._point_at(slot)
        return slot

    def roll_back(self, check: Callable[[Path], None]) -> str:
        """Go back to the other slot, or to the shipped default if that is empty. Return the model's name."""
        if self.stamp() is None:
            raise Refusal(f"there is nothing to roll back: no model has been flashed to {self.folder}")
        with self._locked():
            other = self._in_order()[1]
            if not (self.folder / other).exists():
                (self.folder / POINTER_NAME).unlink()
                return DEFAULT_MODEL
            check(self.folder / other)
            self._point_at(other)
            return load_bundle(self.folder / other).manifest.name

    def _in_order(self) -> tuple[str, str]:
        slot = self._pointed_at() or "a"
        return slot, _OTHER[slot]

    def _pointed_at(self) -> str | None:
        with suppress(InputError, ValueError, RecursionError):
            document = json.loads(read_capped(self.folder / POINTER_NAME, 1000))
            return build(_Pointer, strip_version(document, FORMAT_VERSION, POINTER_NAME), POINTER_NAME).slot
        return None

    def check_is_ours(self) -> None:
        """Refuse the folder if a flash would replace anything that an earlier flash did not make."""
        lock, pointer = self.folder / _LOCK_NAME, self.folder / POINTER_NAME
        has_our_lock = lock.is_file() and not lock.stat().st_size
        flashed_before = self._pointed_at() is not None or has_our_lock
        foreign = [pointer] if pointer.exists() and not flashed_before else []
        for slot in (self.folder / name for name in _OTHER):
            if slot.is_symlink() or (slot.exists() and not (flashed_before and _holds_only_a_bundle(slot))):
                foreign.append(slot)
        if foreign:
            raise InputError(
                f"{foreign[0]} holds something that a flash did not put there, and would be replaced; "
                "move it, or flash to another folder"
            )

    def _point_at(self, slot: str) -> None:
        write_atomically(self.folder / POINTER_NAME, json.dumps({"format_version": FORMAT_VERSION, "slot": slot}))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.check_is_ours()
            with (self.folder / _LOCK_NAME).open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                yield
        except BlockingIOError:
            raise InputError(f"another flash to {self.folder} is under way") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}") from error


def _holds_only_a_bundle(slot: Path) -> bool:
    """Perhaps a damaged one: files with a bundle's names, and nothing else."""
    return slot.is_dir() and all(path.is_file() and is_bundle_file(path.name) for path in slot.iterdir())


def is_slot_folder(path: Path) -> bool:
    return (path / _LOCK_NAME).is_file() or (path / POINTER_NAME).is_file()
