"""The hub's own steps, with the range of parts that docs/hub.md names."""

import numpy as np
import pytest

from hub_sweeps import SHAPES, Parts, Wearer, result_of, sweep_mmhg

VALVES_S = (0.5, 0.9, 1.5, 2.5, 3.5, 5)


def assert_right(result, wearer):
    assert (result.sbp_mmhg, result.dbp_mmhg) == pytest.approx((wearer.sbp_mmhg, wearer.dbp_mmhg), abs=6)


def draw(seed):
    """Any parts within the range, on an arm of 121/81 with any pulse."""
    rng = np.random.default_rng(seed)
    valve_s, pump, size = np.exp(rng.uniform(np.log([0.5, 4, 0.5]), np.log([5, 60, 2])))
    wearer = Wearer(bpm=rng.uniform(45, 130), shape=rng.choice(list(SHAPES)))
    return Parts(valve_s, pump, size, rng.uniform(0, 1)), wearer


@pytest.mark.parametrize("valve_s", VALVES_S)
def test_any_valve_gives_the_pressure_and_the_pulse(valve_s):
    result = result_of(sweep_mmhg(Parts(valve_s), Wearer()))
    assert_right(result, Wearer())
    assert result.pulse_bpm == pytest.approx(72, abs=2)


def test_nine_sweeps_in_ten_are_answered_with_any_parts_and_none_is_far_off():
    results = [result_of(sweep_mmhg(*draw(seed), seed)) for seed in range(40)]
    answered = [result for result in results if result.status == "ok"]
    assert len(answered) >= 36
    for result in answered:
        assert_right(result, Wearer())


@pytest.mark.parametrize("valve_s", [0.5, 5])
def test_a_leak_that_is_as_fast_as_the_steps_is_refused(valve_s):
    assert result_of(sweep_mmhg(Parts(valve_s, leak_mmhg_per_s=2), Wearer())).status == "leak"


@pytest.mark.parametrize("valve_s", [0.9, 5])
def test_a_pressure_under_the_last_step_is_called_so(valve_s):
    result = result_of(sweep_mmhg(Parts(valve_s), Wearer(60, 32)))
    assert result.status == "below_range"
    assert "below what the sweep can read" in result.reason


def test_a_slow_release_after_a_stop_does_not_pass_for_the_rest_of_the_sweep():
    results = [result_of(sweep_mmhg(Parts(5), Wearer(), stop_s=stop_s)) for stop_s in range(6, 52, 4)]
    assert {result.status for result in results[:7]}.isdisjoint({"ok", "below_range"})
    for result in results:
        if result.status == "ok":
            assert_right(result, Wearer())
