"""Every field of every reading of a few replays is as it was pinned. tests/pins.py says how to renew them."""

import csv

import pytest

from pins import PINNED, RECORDED, SIMULATED, as_rows


def assert_as_pinned(name, readings):
    pinned = list(csv.DictReader((PINNED / f"{name}.csv").read_text().splitlines()))
    assert any(row["status"] == "ok" for row in pinned)
    for today, row in zip(as_rows(readings), pinned, strict=True):
        assert {field: today[field] for field in row} == row


@pytest.mark.parametrize("name", SIMULATED)
def test_simulated_signals(name):
    assert_as_pinned(name, SIMULATED[name]())


@pytest.mark.parametrize("name", RECORDED)
def test_real_records(name, data):
    assert_as_pinned(name, RECORDED[name](data))
