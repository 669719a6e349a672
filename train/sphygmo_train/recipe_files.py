"""Finding and reading recipes."""

from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import read_toml

FORMAT_VERSION = 1
SHIPPED_FOLDER = Path(__file__).parent / "recipes"


def read_recipe(recipe: str) -> dict[str, Any]:
    """The fields of a shipped recipe, given by name, or of a TOML file."""
    shipped = sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))
    path = SHIPPED_FOLDER / f"{recipe}.toml" if recipe in shipped else Path(recipe)
    if not path.is_file():
        raise InputError(f"{recipe} is neither a TOML file nor a shipped recipe ({', '.join(shipped)})")
    return read_toml(path, FORMAT_VERSION)
