"""Boards, sensors and the layouts of logs. They are data, which `sphygmo_edge` reads."""

from pathlib import Path

__all__: list[str] = []

BOARDS_FOLDER = Path(__file__).parent / "boards"
LAYOUTS_FOLDER = Path(__file__).parent / "layouts"
SENSORS_FOLDER = Path(__file__).parent / "sensors"
