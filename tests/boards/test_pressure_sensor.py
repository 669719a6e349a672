"""The firmware's driver of the cuff's pressure sensor, on a bus whose answers are scripted."""

from types import SimpleNamespace

import pytest

from hub_rig import FIRMWARE, importer
from sphygmo_edge.sensors.hub.cuff_status import Reason


def answer(share, status=0x40):
    return bytes([status]) + round(share * 2**24).to_bytes(3, "big")


ZERO, FULL = answer(0.025), answer(0.225)


def sensor(*answers, failed_writes=()):
    """Return the driver, and the log of what it does. An answer of `None` is a failed read."""
    log, waiting = [], list(answers)

    def readfrom(address, count):
        log.append("read")
        assert (address, count) == (0x18, 4)
        if (data := waiting.pop(0)) is None:
            raise OSError(19)
        return data

    def writeto(address, data):
        log.append("start")
        assert (address, data) == (0x18, b"\xaa\x00\x00")
        if log.count("start") in failed_writes:
            raise OSError(19)

    modules = {"machine": SimpleNamespace(I2C=None), "time": SimpleNamespace(sleep_ms=log.append)}
    return importer(FIRMWARE, modules)("mprls").Mprls(SimpleNamespace(readfrom=readfrom, writeto=writeto)), log


def test_the_scale_is_the_data_sheets():
    driver, _ = sensor(ZERO, FULL)
    assert [driver.read_mmhg() for _ in range(3)] == [None, 0, pytest.approx(300, abs=0.001)]


@pytest.mark.parametrize("status", [0x00, 0x60, 0x44, 0x41])
def test_an_answer_with_a_bad_status_is_no_pressure_and_a_busy_sensor_is_left_to_finish(status):
    driver, log = sensor(answer(0.1, status), answer(0.025, 0xDA))
    assert [driver.read_mmhg() for _ in range(3)] == [None, None, 0], "the other bits mean nothing"
    assert log.count("start") == (2 if status == 0x60 else 3)


def test_after_an_error_on_the_bus_an_old_measurement_is_not_taken_for_a_new_one():
    for driver, log in (sensor(None, FULL), sensor(ZERO, FULL, failed_writes=[2])):
        assert [driver.read_mmhg() for _ in range(4)] == [None, None, None, pytest.approx(300)]
        assert log.count("read") == 2


@pytest.mark.parametrize(
    ("answers", "reason"),
    [
        ([ZERO], Reason.NONE),
        ([None, ZERO], Reason.NONE),
        ([answer(0.358)], Reason.NONE),
        ([answer(0.359)], Reason.WRONG_SENSOR),
        ([bytes(4)] * 4, Reason.ADDRESS_CLASH),
    ],
)
def test_the_wrong_chip_is_told_from_a_cuff_that_is_still_full(answers, reason):
    driver, log = sensor(*answers)
    assert driver.misfit() == reason
    assert log[:3] == ["start", 10, "read"]
