"""The folder that `run --record` is given: a recording for each start, within a limit on their space.

The first start records into the folder itself. Each later one makes a numbered folder inside it. The number gives the
order, because a device's clock may be wrong.
"""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.storage.recording import JOURNAL_NAME, READINGS_NAME, read_header
from sphygmo_edge.update.payload import is_bundle_file

_NUMBERED = re.compile(r"(\d{4,})-\d{8}T\d{6}")
_MODEL = re.compile(r"model-[0-9a-f]{12}")


def new_recording(root: Path, now: datetime) -> Path:
    """Make the folder for this start."""
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    numbered = _numbered(root)
    if not numbered and not any((root / name).exists() for name in (JOURNAL_NAME, READINGS_NAME)):
        return root
    folder = root / f"{max(numbered, default=1) + 1:04}-{now:%Y%m%dT%H%M%S}"
    folder.mkdir(mode=0o700)
    return folder


def earlier_recordings(root: Path, current: Path) -> list[tuple[Path, int]]:
    """The recordings that the limit may remove, oldest first, each with its size in bytes.

    Those of format version 1 are left out, since they were made with no limit, and so is any that cannot be read.
    """
    found = []
    for folder in (root, *(folder for _, folder in sorted(_numbered(root).items()))):
        with suppress(InputError, OSError):
            if folder != current and read_header(folder)[0].format_version > 1:
                found.append((folder, sum(path.stat().st_size for path in _own_files(folder))))
    return found


def remove_recording(folder: Path, root: Path) -> None:
    """Only the files that a recorder writes are removed, and then any folder that this leaves empty."""
    for path in _own_files(folder):
        path.unlink(missing_ok=True)
    for emptied in (*_model_folders(folder), *([] if folder == root else [folder])):
        with suppress(OSError):
            emptied.rmdir()


def _numbered(root: Path) -> dict[int, Path]:
    matches = ((_NUMBERED.fullmatch(path.name), path) for path in root.iterdir() if not path.is_symlink())
    return {int(match[1]): path for match, path in matches if match}


def _model_folders(folder: Path) -> list[Path]:
    return [path for path in folder.glob("model-*") if _MODEL.fullmatch(path.name) and not path.is_symlink()]


def _own_files(folder: Path) -> list[Path]:
    """The journal comes last, so that a removal that is cut off is taken up again."""
    models = [path for model in _model_folders(folder) for path in model.glob("*") if is_bundle_file(path.name)]
    return [path for path in (*models, folder / READINGS_NAME, folder / JOURNAL_NAME) if path.is_file()]
