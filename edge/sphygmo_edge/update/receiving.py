"""The device's end of a flash."""

from functools import partial

from sphygmo_edge.hardware import Board
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.update.payload import unpack
from sphygmo_edge.update.self_test import check_on_board
from sphygmo_edge.update.slots import Slots


def receive_payload(payload: bytes, slots: Slots, board: Board) -> str:
    """Install the payload's bundle, or roll back if it has none. Return a sentence that says what was done."""
    files, check = unpack(payload), partial(check_on_board, board=board)
    if not files:
        return f"rolled back to {slots.roll_back(check)}"
    slot = slots.install(files, check)
    return f"{load_bundle(slots.folder / slot).manifest.name} passed its checks and is in use, in slot {slot}"
