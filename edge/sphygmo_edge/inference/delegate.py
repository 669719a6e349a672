"""The Edge TPU. A delegate and a runtime of different versions can crash a process, so a child tries them first."""

import subprocess
import sys
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board
from sphygmo_edge.inference.bundle import Bundle, load_bundle

_TIMEOUT_S = 30


def load_for_board(model: str | Path, board: Board) -> tuple[Bundle, str]:
    """The bundle, and a warning that is empty unless the board's delegate could not be used."""
    bundle = load_bundle(model, threads=board.threads)
    if board.delegate is None:
        return bundle, ""
    if not all(entry.edgetpu_file for entry in bundle.manifest.networks.values()):
        return bundle, f"running on the CPU: {bundle.manifest.name} was not compiled for the Edge TPU"
    command = [sys.executable, "-P", "-m", __name__, str(bundle.folder.absolute()), board.delegate]
    try:
        child = subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S, stdin=subprocess.DEVNULL)
    except subprocess.TimeoutExpired:
        return bundle, f"running on the CPU: {board.delegate} did not answer"
    if child.returncode:
        cause = child.stdout.strip() or f"{board.delegate} crashed its trial, with code {child.returncode}"
        return bundle, f"running on the CPU: {cause}"
    return load_bundle(model, threads=board.threads, delegate=board.delegate), ""


if __name__ == "__main__":
    try:
        load_bundle(sys.argv[1], delegate=sys.argv[2])
    except InputError as error:
        print(error.__cause__ or error)
        sys.exit(1)
