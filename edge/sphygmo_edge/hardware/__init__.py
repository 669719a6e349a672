"""Board and sensor definitions, read from TOML. docs/boards.md describes the fields."""

from pathlib import Path

from sphygmo_boards import BOARDS_FOLDER, SENSORS_FOLDER
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.board import Board as Board
from sphygmo_edge.hardware.sensor import SENSOR_FORMAT_VERSION
from sphygmo_edge.hardware.sensor import Sensor as Sensor
from sphygmo_edge.schema import build, read_toml, read_versioned_toml

BOARD_FORMAT_VERSION = 2
DEFAULT_BOARD = "computer"


def load_board(name: str) -> Board:
    path = _find(BOARDS_FOLDER, name, "board")
    return build(Board, read_toml(path, BOARD_FORMAT_VERSION), str(path))


def load_sensor(name: str) -> Sensor:
    path = _find(SENSORS_FOLDER, name, "sensor")
    document, version = read_versioned_toml(path, SENSOR_FORMAT_VERSION)
    return build(Sensor, document | {"format_version": version}, str(path))


def shipped_boards() -> list[Board]:
    return list(map(load_board, _names(BOARDS_FOLDER)))


def shipped_sensors() -> list[Sensor]:
    return list(map(load_sensor, _names(SENSORS_FOLDER)))


def definition_path(folder: Path, name: str) -> Path:
    """`name` is a shipped definition's, or the path of the user's own."""
    return folder / f"{name}.toml" if name in _names(folder) else Path(name)


def _names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def _find(folder: Path, name: str, kind: str) -> Path:
    if not (path := definition_path(folder, name)).is_file():
        known = ", ".join(_names(folder))
        raise InputError(f"{name} is neither a TOML file nor a known {kind} ({known})")
    return path
