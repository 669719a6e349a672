"""A program written against a release keeps working: nothing in its interface is gone or has changed its meaning."""

import json

import pytest

import interface
from driving import SAMPLES

pytestmark = pytest.mark.parametrize(
    "released",
    [pytest.param(json.loads(path.read_text()), id=path.stem) for path in sorted(SAMPLES.glob("interface-*.json"))],
)


def test_every_command_takes_what_it_took(released):
    today = interface.commands()
    for command, flags in released["commands"].items():
        for flag, old in flags.items():
            assert flag in today[command], (command, flag)
            new = today[command][flag]
            assert new["takes_value"] == old["takes_value"], (command, flag)
            assert new["repeats"] >= old["repeats"], (command, flag)
            if new["choices"]:
                assert old["choices"] and set(new["choices"]) >= set(old["choices"]), (command, flag)
        for flag, new in today[command].items():
            assert not new["required"] or flags[flag]["required"], (command, flag)


def test_every_public_name_is_called_as_it_was(released):
    today = interface.public_names()
    for name, old in released["public_names"].items():
        if not isinstance(old, list):
            assert today[name] == old, name
            continue
        old_order, new_order = ([p["name"] for p in ps if p["by_position"]] for ps in (old, today[name]))
        assert new_order[: len(old_order)] == old_order, name
        assert {p["name"] for p in today[name]} >= {p["name"] for p in old}, name
        assert {p["name"] for p in today[name] if p["required"]} <= {p["name"] for p in old if p["required"]}, name


def test_every_output_has_the_fields_that_it_had(released, tmp_path):
    today = interface.output_fields(tmp_path)
    for output, fields in released["output_fields"].items():
        assert set(fields) - set(today[output]) == set(), output
    # A spreadsheet finds its columns by their place, so new ones go at the end.
    columns = released["output_fields"]["csv"]
    assert today["csv"][: len(columns)] == columns
