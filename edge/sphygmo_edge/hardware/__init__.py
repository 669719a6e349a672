"""Board and sensor definitions, read from TOML. docs/boards.md describes the fields."""

from pathlib import Path
from typing import TypeVar

from sphygmo_boards import BOARDS_FOLDER, SENSORS_FOLDER
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.board import Board as Board
from sphygmo_edge.hardware.sensor import Sensor as Sensor
from sphygmo_edge.schema import build, read_toml

BOARD_FORMAT_VERSION, SENSOR_FORMAT_VERSION = 2, 3
DEFAULT_BOARD = "computer"
T = TypeVar("T")


def load_board(name: str) -> Board:
    return _load(Board, BOARDS_FOLDER, name, BOARD_FORMAT_VERSION)


def load_sensor(name: str) -> Sensor:
    return _load(Sensor, SENSORS_FOLDER, name, SENSOR_FORMAT_VERSION)


def shipped_boards() -> list[Board]:
    return list(map(load_board, _names(BOARDS_FOLDER)))


def shipped_sensors() -> list[Sensor]:
    return list(map(load_sensor, _names(SENSORS_FOLDER)))


def definition_path(folder: Path, name: str) -> Path:
    """`name` is a shipped definition's, or the path of the user's own."""
    return folder / f"{name}.toml" if name in _names(folder) else Path(name)


def _names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def _load(shape: type[T], folder: Path, name: str, newest: int) -> T:
    if not (path := definition_path(folder, name)).is_file():
        known = ", ".join(_names(folder))
        raise InputError(f"{name} is neither a TOML file nor a known {shape.__name__.lower()} ({known})")
    return build(shape, read_toml(path, newest), str(path))
