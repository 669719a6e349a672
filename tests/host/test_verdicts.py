from dataclasses import replace
from xml.etree import ElementTree

import pytest

from driving import SAMPLES
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_host import verdicts
from sphygmo_host.verdicts import Check, EarlierScore, Limits
from sphygmo_train import score
from sphygmo_train.scoring.scores import Score


def scored(mae_mmhg=(4, 2), coverage=1.0):
    return Score(40, coverage, score([mae_mmhg], [(0, 0)]), score([(5, 3)], [(0, 0)]), [0.0, 0.0], None)


def failed(checks):
    return [check.name for check in checks if check.failure]


@pytest.mark.parametrize("limits", [Limits(max_mae_mmhg=8), Limits(min_skill=0)])
def test_a_dead_sensor_meets_no_limit_on_the_error_unless_its_coverage_is_allowed(limits):
    dead = scored(coverage=0.07)
    assert failed(verdicts.check_score("r", dead, limits)) == ["coverage"]
    assert failed(verdicts.check_score("r", dead, replace(limits, min_coverage=0.05))) == []


@pytest.mark.parametrize(
    ("now", "failures"),
    [
        (scored((4.5, 1)), []),
        (scored((3, 2.51)), ["regression of MAE"]),
        (scored((3, 1), coverage=0.9), ["regression of coverage"]),
    ],
)
def test_a_change_for_the_worse_fails(now, failures):
    limits = Limits(baseline=EarlierScore((4, 2), (5, 3), 1.0, 40), max_regression_mmhg=0.5)
    assert failed(verdicts.check_regression("r", now, limits)) == failures


def test_a_baseline_must_be_a_scoreboard_of_the_same_records(tmp_path):
    limits = Limits(baseline=verdicts.read_earlier_score(SAMPLES / "scoreboard-v1.json"))
    with pytest.raises(InputError, match="other records"):
        verdicts.raise_if_failed(list(verdicts.check_regression("r", scored(), limits)))
    for text in ("", "[]", '{"score": {"model": 1}}'):
        (tmp_path / "s.json").write_text(text)
        with pytest.raises(InputError, match="cannot be a baseline"):
            verdicts.read_earlier_score(tmp_path / "s.json")
    with pytest.raises(InputError, match="needs --baseline"):
        Limits(max_regression_mmhg=1)


def test_junit_carries_the_figures_and_stays_xml_whatever_a_device_said():
    checks = [*verdicts.check_score("r", scored(), Limits()), Check("r", "device", "it said \0\x1b<b>")]
    suite = ElementTree.fromstring(verdicts.junit_xml("bench", checks).encode())
    assert {p.get("name"): float(p.get("value")) for p in suite.iter("property")}["dbp_mae_mmhg"] == 2
    assert suite.find(".//failure").get("message") == "it said ??<b>"
    with pytest.raises(Refusal, match="1 of 2 checks"):
        verdicts.raise_if_failed(checks)
