"""Board and sensor definitions, read from TOML."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

from sphygmo_boards import BOARDS_FOLDER, SENSORS_FOLDER
from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import build, read_toml

FORMAT_VERSION = 1
DEFAULT_BOARD = "computer"
T = TypeVar("T")


@dataclass(frozen=True)
class Board:
    name: str
    description: str
    threads: int = 1
    port: str | None = None
    """Where a sensor on the board's header appears."""

    def __post_init__(self) -> None:
        if not 1 <= self.threads <= 64:
            raise InputError("threads must be 1 to 64")


@dataclass(frozen=True)
class Sensor:
    name: str
    description: str
    protocol: Literal["hub"]
    baud: int

    def __post_init__(self) -> None:
        if not 1200 <= self.baud <= 12_000_000:
            raise InputError("baud must be 1200 to 12000000")


def load_board(name: str) -> Board:
    return _load(Board, BOARDS_FOLDER, name)


def load_sensor(name: str) -> Sensor:
    return _load(Sensor, SENSORS_FOLDER, name)


def shipped_hardware() -> list[Board | Sensor]:
    return [*map(load_board, _names(BOARDS_FOLDER)), *map(load_sensor, _names(SENSORS_FOLDER))]


def _names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def _load(shape: type[T], folder: Path, name: str) -> T:
    """`name` is a shipped definition's, or the path of the user's own."""
    path = folder / f"{name}.toml" if name in _names(folder) else Path(name)
    if not path.is_file():
        raise InputError(
            f"{name} is neither a TOML file nor a known {shape.__name__.lower()} ({', '.join(_names(folder))})"
        )
    return build(shape, read_toml(path, FORMAT_VERSION), str(path))
