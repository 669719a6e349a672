"""Board and sensor definitions. They are data; `sphygmo_edge.hardware` reads them."""

from pathlib import Path

__all__: list[str] = []

BOARDS_FOLDER = Path(__file__).parent / "boards"
SENSORS_FOLDER = Path(__file__).parent / "sensors"
