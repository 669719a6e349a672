"""A spec is the TOML file in which a user declares what their own model takes and gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import Declaration, Input, Output
from sphygmo_edge.schema import build, read_toml

FORMAT_VERSION = 1
_MAX_NAME = 60


@dataclass(frozen=True, kw_only=True)
class Spec:
    name: str
    description: str = ""
    credit: str = ""
    """What the model was trained on, for its card."""
    inputs: tuple[Input, ...]
    output: Output

    def __post_init__(self) -> None:
        if not 0 < len(self.name.strip()) <= _MAX_NAME:
            raise InputError(f"the name must have 1 to {_MAX_NAME} characters")
        if not (self.name + self.description + self.credit).isprintable():
            raise InputError("the name, the description and the credit must each be one line of printable text")
        _ = self.declaration  # checks itself

    @property
    def declaration(self) -> Declaration:
        return Declaration(inputs=self.inputs, output=self.output)


def read_spec(path: Path) -> Spec:
    fields = read_toml(path, FORMAT_VERSION)
    inputs, output = fields.get("inputs"), fields.get("output")
    for table in (*(inputs if isinstance(inputs, list) else ()), output):
        if isinstance(table, dict):
            _tidy(table)
    if isinstance(output, dict) and "tensor" in output and "tensors" not in output:
        named = output.pop("tensor")
        output["tensors"] = named if isinstance(named, list) else [named]
    return build(Spec, fields, str(path))


def _tidy(table: dict[str, Any]) -> None:
    """Take the fixed words in any case, and the signals as a list too. A tensor's name stays as it was typed."""

    def lowered(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(lowered, value))
        return value.strip().lower() if isinstance(value, str) else value

    table |= {key: lowered(value) for key, value in table.items() if not key.startswith("tensor")}
    if table.get("signal") == ["ppg", "ecg"]:
        table["signal"] = "both"
    elif table.get("signal") in (["ppg"], ["ecg"]):
        [table["signal"]] = table["signal"]
