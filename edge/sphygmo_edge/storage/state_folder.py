"""The folder that holds one wearer's calibrations and history, and the lock that keeps a second run out of it."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped, write_atomically

_HOLDER_NAME = "in-use-by.txt"
_MAX_HOLDER_BYTES = 1000


def default_state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sphygmo"


@contextmanager
def lock_state_folder(folder: Path, holder: str) -> Iterator[None]:
    """Holds the folder until the block or the process ends. `holder` is what a second run is told of this one.

    The lock is on the folder itself, so it works on a full or read-only disk, and a crash leaves none behind. A folder
    that cannot be made or locked does not keep the wearable from starting; its stores raise their own alarms.
    """
    with ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(
                f"the state folder {folder} is in use by {_holder_of(folder)}; "
                "end that one, or give this one a --state of its own, or --no-store"
            ) from error
        except OSError:
            pass
        else:
            with suppress(InputError):
                write_atomically(
                    folder / _HOLDER_NAME, holder.encode(errors="replace")[:_MAX_HOLDER_BYTES], private=True
                )
                stack.callback(_remove, folder / _HOLDER_NAME)
        yield


def _holder_of(folder: Path) -> str:
    try:
        text = read_capped(folder / _HOLDER_NAME, _MAX_HOLDER_BYTES).decode(errors="replace")
    except InputError:
        return "another `sphygmo run`"
    return "".join(filter(str.isprintable, text))


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
