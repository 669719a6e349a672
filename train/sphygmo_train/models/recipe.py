"""Finding and reading recipes, and the fields that they all have.

A recipe is a TOML file that says which network to train, how large it is, and for how long.
"""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import read_toml

FORMAT_VERSION = 1
SHIPPED_FOLDER = Path(__file__).parents[1] / "recipes"
_MAY_BE_ZERO = ("seed", "other_sensors")


@dataclass(frozen=True)
class Recipe:
    name: str
    kind: str
    description: str
    seed: int
    sets: tuple[str, ...] = field(default=(), kw_only=True)
    """The sets of the index to train on. If there are none, every set with train or validation records is used."""
    credit: str = field(default="", kw_only=True)
    """What the model's card should say of sets that Sphygmo does not know. Public sets get their own credit."""

    def __post_init__(self) -> None:
        """No number in a recipe may be negative, and most whole numbers are counts, which may not be zero."""
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            for number in value if isinstance(value, tuple) else (value,):
                least = 1 if type(number) is int and name not in _MAY_BE_ZERO else 0
                if type(number) in (int, float) and number < least:
                    raise InputError(f"{name} must be at least {least}")

    def for_sets(self, set_names: tuple[str, ...]) -> Self:
        """The same recipe for these sets. A recipe with a value for each set overrides this to keep them in step."""
        return replace(self, sets=set_names)


def read_recipe(recipe: str, full_size: bool = False, one_record: bool = False) -> dict[str, Any]:
    """The fields of a shipped recipe, given by name, or of a TOML file.

    A file's `[narrow]` table holds smaller sizes, which replace those above it unless `full_size` is set. Its
    `[one_record]` table does the same for a fit to a single record.
    """
    shipped = sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))
    path = SHIPPED_FOLDER / f"{recipe}.toml" if recipe in shipped else Path(recipe)
    if not path.is_file():
        raise InputError(f"{recipe} is neither a TOML file nor a shipped recipe ({', '.join(shipped)})")
    document = read_toml(path, FORMAT_VERSION)
    for name, applies in (("narrow", not full_size), ("one_record", one_record)):
        table = document.pop(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} must be a table")
        document |= table if applies else {}
    return document
