"""Finding and reading recipes, and the fields that they all have."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import read_toml

FORMAT_VERSION = 1
SHIPPED_FOLDER = Path(__file__).parents[1] / "recipes"


@dataclass(frozen=True)
class Recipe:
    name: str
    kind: str
    description: str
    seed: int
    sets: tuple[str, ...]
    """The sets of the index whose train and validation records are used."""
    credit: str

    def __post_init__(self) -> None:
        """No number in a recipe is negative, and most counts are not zero."""
        for field in fields(self):
            value = getattr(self, field.name)
            for number in value if isinstance(value, tuple) else (value,):
                least = 1 if type(number) is int and field.name not in ("seed", "other_sensors") else 0
                if type(number) in (int, float) and number < least:
                    raise InputError(f"{field.name} must be at least {least}")


def read_recipe(recipe: str, full_size: bool = False) -> dict[str, Any]:
    """A shipped recipe by name, or a TOML file. Its `[narrow]` table overrides the paper's sizes unless `full_size`."""
    shipped = sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))
    path = SHIPPED_FOLDER / f"{recipe}.toml" if recipe in shipped else Path(recipe)
    if not path.is_file():
        raise InputError(f"{recipe} is neither a TOML file nor a shipped recipe ({', '.join(shipped)})")
    document = read_toml(path, FORMAT_VERSION)
    narrow = document.pop("narrow", {})
    if not isinstance(narrow, dict):
        raise InputError(f"{path}: narrow must be a table")
    return document if full_size else document | narrow
