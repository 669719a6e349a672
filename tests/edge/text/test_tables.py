import pytest

from sphygmo_edge import Calibration, InputError
from sphygmo_edge.text.calibrations import parse_calibration, read_calibrations
from sphygmo_train.data.index import read_index

CLEAN = "t_s,sbp_mmhg,dbp_mmhg\n40,120.5,80\n900,131,84.2\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").upper().encode(),
        ("Messungen März\n\n" + CLEAN + ",,\n").encode("cp1252"),
        b"Time (ms),SBP,DBP\n40000,120.5,80\n900000,131,84.2\n1200000,125,8",
        b"time;sbp_kpa;dbp_kpa\n0:40;16,065;10,666\n0:15:00;17,465;11,226\n",
        b"dbp_mmhg, note, t_s, sbp_mmhg\n80,left arm,40,120.5\n84.2,,900,131",
    ],
)
def test_calibration_files_as_people_save_them(tmp_path, content):
    (tmp_path / "c.csv").write_bytes(content)
    assert read_calibrations(tmp_path / "c.csv") == [Calibration(40, 120.5, 80), Calibration(900, 131, 84.2)]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("40,80,120", "line 2.*systolic pressure comes first"),
        ("40,16,10.6", "kPa"),
        ("40,nan,80", "sbp_mmhg is 'nan'"),
        ("40,120", "dbp_mmhg is ''"),
        ('"1,800",120.5,80', "thousands separators"),
        ("40,120,5,80", "4 cells"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, words):
    (tmp_path / "c.csv").write_text(f"t_s,sbp_mmhg,dbp_mmhg\n{row}\n")
    with pytest.raises(InputError, match=words):
        read_calibrations(tmp_path / "c.csv")


def test_typed_calibrations():
    assert parse_calibration(" 120 / 80 ", 3) == parse_calibration("120 80", 3) == Calibration(3, 120, 80)
    with pytest.raises(InputError, match="such as 120/80"):
        parse_calibration("120", 0)


def test_an_index_that_leaks_a_person_is_refused(tmp_path):
    (tmp_path / "index.csv").write_text("record,set,person,split\na,s,p1,train\nb,s,p1,test\n")
    with pytest.raises(InputError, match="p1 is in both train and test"):
        read_index(tmp_path / "index.csv")
