import json
from html.parser import HTMLParser

import numpy as np
import pytest

from driving import assert_one_line, objects, sphygmo, write_record
from sphygmo_edge import Calibration, InputError, Reading, Status
from sphygmo_train import score
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.scoring import grades
from sphygmo_train.scoring.cuff_errors import with_cuff_errors
from sphygmo_train.scoring.scores import score_windows
from sphygmo_train.scoring.windows import align_windows


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    for name, seconds in (("a", 100), ("b", 130), ("c", 160)):
        write_record(folder, seconds, name=name)
    rows = ["record,set,person,split", "a,s,one,train", "b,s,<img src=x>$_$,test", "gone,s,two,test", "c,s,two,test"]
    (folder / "index.csv").write_text("\n".join(rows) + "\n")
    return folder / "index.csv"


def test_the_scoreboard_and_its_report(index, tmp_path):
    result = sphygmo("evaluate", index, "--json", "--report", tmp_path)
    [board] = objects(result)
    assert "left out" in result.stderr
    assert "1 of 3 records left out" in board["protocol"]
    assert (board["people"], board["score"]["windows"], board["score"]["coverage"]) == (2, 21, 1)
    assert (
        board["mae_interval_mmhg"][0][0] <= board["score"]["model"]["mae_mmhg"][0] <= board["mae_interval_mmhg"][1][0]
    )
    assert board["training_mean"]["mae_mmhg"] and board["by_age"] and board["by_pressure"]
    assert not board["grades"]["enough_people"]
    assert board["held_grades"].keys() == board["grades"].keys()
    real = board["real_cuff"]
    assert (board["cuff_sd_mmhg"], real["cuff_sd_mmhg"]) == ([0, 0], [6, 5])
    assert real["score"]["held"]["mae_mmhg"] != board["score"]["held"]["mae_mmhg"]
    assert real["score"]["half_width_mmhg"][0] > board["score"]["half_width_mmhg"][0]
    assert json.loads((tmp_path / "scores.json").read_text()) == board

    sources, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: sources.extend(v for k, v in attributes if k in ("src", "href"))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "report.html").read_text())
    assert len(sources) == 2 * 7
    assert all(source.startswith("data:image/png") for source in sources)
    assert "<img src=x>$_$" in texts


def test_without_a_calibration_the_baseline_is_the_training_mean(index):
    [board] = objects(sphygmo("evaluate", index, "--model", "cnn-1d", "--calibrate", "never", "--json"))
    assert board["score"]["held"] == board["training_mean"]
    assert board["score"]["coverage"] > 0.9
    table = sphygmo("evaluate", index, "--model", "nnoe-ppg", "--calibrate", "once").stdout
    assert all(words in table for words in ("calibration held", "training mean", "BHS", "IEEE 1708", "criterion 2"))


def test_a_shared_person_is_refused_unless_a_protocol_is_named(index):
    leaky = index.with_name("leaky.csv")
    leaky.write_text("record,set,person,split\na,s,mimic2-1-008,train\nb,s,mimic2-1-008,test\n")
    assert_one_line(sphygmo("evaluate", leaky), 2, "in both train and test")
    result = sphygmo("evaluate", leaky, "--protocol", "malayeri")
    assert "protocol of Malayeri" in result.stdout
    assert "was trained on 1 of the people scored" in result.stderr


def test_cores_and_a_cluster_give_the_same_result(index):
    from distributed import LocalCluster

    def board(*words):
        return objects(sphygmo("evaluate", index, "--json", *words))

    alone = board()
    assert board("--jobs", "2") == alone
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        worker_dashboard_address=None,
    ) as cluster:
        assert board("--scheduler", cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks == 2, "the cluster did the work, a person at a time"


def test_a_changed_record_or_reference_is_not_taken_from_the_cache(tmp_path):
    for seconds, sbp_mmhg in ((60, 120), (80, 120), (80, 135.5)):
        if sbp_mmhg == 120:
            write_record(tmp_path, seconds, names=("PLETH",))
        (tmp_path / "sim.csv").write_text(f"t_s,sbp_mmhg,dbp_mmhg,role\n40,{sbp_mmhg},80,check\n")
        prepared = load_prepared(tmp_path / "sim")
        assert (prepared.duration_s, prepared.cuff_readings[0, 1]) == (seconds, sbp_mmhg)


@pytest.mark.parametrize(
    ("mean_mmhg", "limit_mmhg"), [(0, 6.95), (1, 6.87), (-2, 6.65), (3, 6.25), (4, 5.64), (5, 4.81)]
)
def test_the_limits_of_criterion_2(mean_mmhg, limit_mmhg):
    assert grades.criterion_2_limit_mmhg(mean_mmhg) == pytest.approx(limit_mmhg, abs=0.025)


def test_grades_at_their_edges():
    def errors(*counts):
        return np.repeat([5.0, 10.0, 15.0, 16.0], counts)

    assert [
        grades.bhs_grade(errors(*c)) for c in ((60, 25, 10, 5), (59, 26, 10, 5), (40, 25, 20, 15), (40, 25, 19, 16))
    ] == list("ABCD")
    assert [grades.ieee_1708_grade(np.array([-mae])) for mae in (5, 6, 7, 7.1)] == list("ABCD")
    assert grades.within_criterion_1(np.array([-3.0, 13.0]))
    assert not grades.within_criterion_1(np.array([-8.1, 8.1]))


def test_a_cuffs_errors_have_the_stated_size_and_repeat_for_a_record():
    true = [Calibration(t_s, 140, 80) for t_s in range(2000)]
    read = with_cuff_errors(true, (6, 5), "a")
    errors_mmhg = np.array([(one.sbp_mmhg - 140, one.dbp_mmhg - 80) for one in read])
    assert errors_mmhg.std(axis=0) == pytest.approx([6, 5], rel=0.05)
    assert np.corrcoef(errors_mmhg.T)[0, 1] == pytest.approx(0.5, abs=0.05)
    assert read == with_cuff_errors(true, (6, 5), "a") != with_cuff_errors(true, (6, 5), "b")
    assert with_cuff_errors(true, (0, 0), "a") == true


def test_follows_is_the_share_of_a_true_change_whatever_the_cuffs_error():
    truth_mmhg = np.array([(120.0, 80)] * 4 + [(124, 82), (140, 90), (100, 70)])
    said_mmhg = (127, 75) + (truth_mmhg - (120, 80)) * (0.5, 0.2)
    readings = [
        Reading(t_s=10 * i + 5, sbp_mmhg=sbp, dbp_mmhg=dbp, status=Status.OK) for i, (sbp, dbp) in enumerate(said_mmhg)
    ]
    assert score_windows(align_windows(truth_mmhg, [Calibration(40, 127, 75)], readings)).follows == [0.5, 0.2]


def test_scoring_two_arrays():
    errors = score([(122, 80), (128, 84), (None, None)], [(120, 81), (130, 85), (99, 60)])
    assert (errors.mae_mmhg, errors.me_mmhg, errors.r) == ([2, 1], [0, -1], [1, 1])
    with pytest.raises(InputError, match="as many rows"):
        score([(1, 2)], [1, 2])


def test_the_tracker_beats_the_calibration_held_on_people_it_never_saw(data):
    [board] = objects(sphygmo("evaluate", data / "index.csv", "--set", "queensland", "--cuff-sd", "6,5", "--json"))
    assert board["score"]["coverage"] >= 0.85
    assert min(board["score"]["skill"]) > 0.1
