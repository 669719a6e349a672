"""Frozen dataclasses from JSON or TOML, with every field checked against its annotation."""

import dataclasses
import math
import tomllib
from enum import Enum
from functools import cache
from itertools import islice
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import read_lines

T = TypeVar("T")
_MAX_TOML_LINES = 10_000
_WORDS = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}


def build(shape: type[T], data: object, where: str) -> T:
    """Make a `shape` from parsed `data`.

    A field that is missing, unknown or of the wrong type raises `InputError`, whose message starts with `where`.
    """
    try:
        value: T = _convert(shape, data, "")
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    return value


def strip_version(data: object, newest: int, where: str) -> dict[str, Any]:
    """The rest of a document, once its `format_version` is known to be readable."""
    if not isinstance(data, dict) or type(data.get("format_version")) is not int:
        raise InputError(f"{where}: format_version is missing")
    if not 1 <= data["format_version"] <= newest:
        raise InputError(
            f"{where}: format version {data['format_version']} is not known to this Sphygmo, "
            f"which reads up to {newest}; upgrade it"
        )
    return {key: value for key, value in data.items() if key != "format_version"}


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """A TOML file's tables, with keys in lower case, if its `format_version` is at most `newest`."""
    return read_versioned_toml(path, newest)[0]


def read_versioned_toml(path: Path, newest: int) -> tuple[dict[str, Any], int]:
    """As `read_toml`, with the file's version."""
    try:
        document = _lower_keys(tomllib.loads("".join(islice(read_lines(path), _MAX_TOML_LINES))))
        return strip_version(document, newest, str(path)), document["format_version"]
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def _lower_keys(data: Any) -> Any:
    if isinstance(data, dict):
        return {key.lower(): _lower_keys(value) for key, value in data.items()}
    return list(map(_lower_keys, data)) if isinstance(data, list) else data


def _convert(shape: Any, data: Any, field: str) -> Any:
    origin, arguments = get_origin(shape), get_args(shape)
    if shape is Any:
        return data
    if origin in (Union, UnionType):
        if data is None and type(None) in arguments:
            return None
        errors = []
        for option in (argument for argument in arguments if argument is not type(None)):
            try:
                return _convert(option, data, field)
            except InputError as error:
                errors.append(str(error))
        raise InputError(", or ".join(errors))
    if origin is tuple:
        _expect(isinstance(data, list | tuple), field, "a list")
        if arguments[0] is int and set(map(type, data)) <= {int}:  # models hold thousands of these
            return tuple(data)
        return tuple(_convert(arguments[0], item, f"{field}[{i}]") for i, item in enumerate(data))
    if origin is dict:
        _expect(isinstance(data, dict), field, "a table")
        return {key: _convert(arguments[1], item, f"{field}.{key}") for key, item in data.items()}
    if origin is Literal or issubclass(shape, Enum):
        options = list(arguments or shape)
        _expect(data in options, field, " or ".join(f'"{option}"' for option in options))
        return options[options.index(data)]
    if dataclasses.is_dataclass(shape):
        return _convert_fields(shape, data, field)
    if shape is float:
        _expect(type(data) in (int, float) and abs(data) < 1e300 and math.isfinite(data), field, _WORDS[float])
        return float(data)
    _expect(type(data) is shape, field, _WORDS[shape])
    return data


@cache
def _hints(shape: Any) -> dict[str, Any]:
    """Each key's type. A key that Python reserves, such as `from`, is a field with an underscore after it."""
    return {name.removesuffix("_"): hint for name, hint in get_type_hints(shape).items()}


def _convert_fields(shape: Any, data: Any, field: str) -> Any:
    _expect(isinstance(data, dict), field or "the content", "a table")
    prefix, hints = f"{field}." if field else "", _hints(shape)
    if unknown := sorted(data.keys() - hints.keys()):
        raise InputError(f"{prefix}{unknown[0]} is not a known field (known: {', '.join(hints)})")
    fields = {wanted.name.removesuffix("_"): wanted for wanted in dataclasses.fields(shape)}
    for key, wanted in fields.items():
        if key not in data and wanted.default is wanted.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{key} is missing")
    return shape(**{fields[key].name: _convert(hints[key], value, prefix + key) for key, value in data.items()})


def _expect(holds: bool, field: str, words: str) -> None:
    if not holds:
        raise InputError(f"{field} must be {words}")
