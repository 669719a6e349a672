"""Two slots for bundles, and a small file that says which is in use. At every moment that one is whole."""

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

FORMAT_VERSION = 1
POINTER_NAME = "active.json"
_OTHER = {"a": "b", "b": "a"}


@dataclass(frozen=True)
class _Pointer:
    slot: Literal["a", "b"]


@dataclass(frozen=True)
class Slots:
    folder: Path

    def stamp(self) -> bytes | None:
        """Changes with every switch."""
        with suppress(OSError):
            pointer = self.folder / POINTER_NAME
            return pointer.read_bytes()[:100] + str(pointer.stat().st_mtime_ns).encode()
        return None

    def load(self, load: Callable[[str | Path], Bundle] = load_bundle) -> tuple[Bundle, str]:
        """The slot in use or, if that is damaged, the other, or else the shipped default. With it, a warning or ""."""
        warning = ""
        for slot in self._in_order() if self.stamp() is not None else ():
            try:
                return load(self.folder / slot), warning
            except InputError as error:
                warning = warning or f"falling back, since {error}"
        return load(DEFAULT_MODEL), warning

    def install(self, files: Mapping[str, bytes], check: Callable[[Path], None]) -> str:
        """Gives the slot. Neither slot is touched until `check` has passed the new files."""
        with self._locked():
            incoming = self.folder / "incoming"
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
        """To the other slot; after the only flash so far, to the shipped default. Gives the model's name."""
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
        with suppress(InputError, ValueError, RecursionError):
            document = json.loads(read_capped(self.folder / POINTER_NAME, 1000))
            slot = build(_Pointer, strip_version(document, FORMAT_VERSION, POINTER_NAME), POINTER_NAME).slot
            return slot, _OTHER[slot]
        return "a", "b"

    def _point_at(self, slot: str) -> None:
        write_atomically(self.folder / POINTER_NAME, json.dumps({"format_version": FORMAT_VERSION, "slot": slot}))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / "lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                yield
        except BlockingIOError:
            raise InputError(f"another flash to {self.folder} is under way") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}") from error


def is_slot_folder(path: Path) -> bool:
    return (path / "lock").is_file() or (path / POINTER_NAME).is_file()
