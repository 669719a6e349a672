import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sphygmo_edge import Calibration, InputError
from sphygmo_edge.logs.calibrations import parse_calibration, read_calibrations
from sphygmo_edge.logs.timestamps import parse_timestamp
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


def placed_s(tmp_path, start, *cells, header="time"):
    (tmp_path / "c.csv").write_text(
        f"{header},Systolic (mmHg),Diastolic (mmHg)\n" + "".join(f"{c},120,80\n" for c in cells)
    )
    return [cuff.t_s for cuff in read_calibrations(tmp_path / "c.csv", start and parse_timestamp(start))]


@pytest.mark.parametrize(
    ("start", "cells", "expected_s"),
    [
        ("2026-03-01 08:00:00", ["2026-02-01 08:00:30"], [30 - 28 * 86_400]),
        ("2026-03-01 08:00:00", ["2026-03-01 08:01"], [60]),
        ("2026-03-01 08:00:00", ["2026-03-01 21:00:00", "2026-03-03 08:00:00"], [13 * 3600, 2 * 86_400]),
        ("2026-03-01 08:00:00", ["01/03/2026 08:01", "1.3.2026 8:02", "1 Mar 2026 8:03 AM"], [60, 120, 180]),
        ("2026-03-01 08:00:00", ["03/02/2026 08:00"], [86_400]),
        ("03/01/2026 08:00:00", ["03/01/2026 08:01", "2026-03-01 08:02"], [60, 120]),
        ("2026-03-01T08:00:00+01:00", ["2026-03-01T07:01:00Z", "2026-03-01 08:02", "1772348580"], [60, 120, 180]),
        ("08:00:00", ["07:58:00", "21:00:00", "03:00:00", "08:30:00"], [-120, 13 * 3600, 19 * 3600, 24.5 * 3600]),
        ("08:00:00", ["21:00:00", "14:00:00", "08:30:00"], [13 * 3600, 6 * 3600, 1800]),
        ("2026-03-14 08:00:00", ["46095.3340277778", "46095.875", "46095"], [60, 13 * 3600, 46_095]),
        ("23:59:00", ["00:01:00"], [120]),
        ("08:00:00", ["08:01", "21:00"], [60, 13 * 3600]),
        ("08:00:00", ["0:40", "15:00"], [40, 900]),
        ("08:00:00", ["2026-03-01 08:01"], [60]),
        (None, ["08:01", "1:00:00", "2 min"], [481, 3600, 120]),
    ],
)
def test_dates_are_kept_and_times_do_not_fold(tmp_path, start, cells, expected_s):
    assert placed_s(tmp_path, start, *cells) == expected_s


def test_a_date_in_a_column_of_its_own(tmp_path):
    assert placed_s(tmp_path, "2026-03-01 08:00:00", "2026-03-02,08:01", header="Date,Time") == [86_460]


@pytest.mark.parametrize(
    ("start", "cells", "words"),
    [
        (None, ["2026-03-01 08:01"], "give --start"),
        ("08:00:00", ["2026-02-01 08:01", "2026-03-01 08:01"], "give --start"),
        ("08:00:00", ["15:00"], "15:00 could be a time of day"),
        ("2026-03-01 08:00:00", ["2026-02-30 08:01"], "cannot be read"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(tmp_path, start, cells, words):
    with pytest.raises(InputError, match=words):
        placed_s(tmp_path, start, *cells)


@given(
    cells=st.lists(
        st.text("0123456789:-/. TZ+eapm", max_size=22) | st.sampled_from(["2026-03-01 08:01", "8:01"]), max_size=3
    ),
    start=st.sampled_from([None, "08:00:00", "01/02/2026 08:00", "2026-03-01T08:00:00Z"]),
)
def test_no_time_gives_anything_but_seconds_or_a_named_error(tmp_path_factory, cells, start):
    with suppress(InputError):
        assert all(map(math.isfinite, placed_s(tmp_path_factory.getbasetemp(), start, *cells)))


@pytest.mark.parametrize(
    "text",
    [
        'Date,"Heart rate",Systolic,Diastolic\n"2026-03-01 08:00:30",73,,\n"2026-03-01 08:01:00",76,121,78\n',
        'timestampUnixMs, systolic, diastolic, pulse\n1772352060000,"121","78",""\n',
        "Measurement Date,Time Zone,SYS(mmHg),DIA(mmHg)\n2026/03/01 08:01,Europe/London,121,78\n",
        "Datum,Tid,Systoliskt (mmHg),Diastoliskt (mmHg),Puls (slag/min)\n1 mars 2026,08:01,121,78,76\n",
        "Datum;Uhrzeit;Systolisch;Diastolisch;Puls\n01.03.2026;08:00;-;-;70\n01.03.2026;08:01;121;78;76\n",
        "Día,Fecha,Hora,Presión sistólica,Presión diastólica\ndomingo,2026-03-01,08:01,121,78\n",
        "Date et heure;Pression systolique;Pression diastolique\n1 mars 2026 08:01;121;78\n",
        "Date,Time,SYS,DIA\nMar\u00a01 2026,8:01\u202fAM,121,78\n",
        "t_s,sbp_mmhg,dbp_mmhg,role\n60,121,78,calibrate\n90,130,80,check\n",
        "Дата,Время,Систолическое,Диастолическое\n01.03.2026,08:01,121,78\n",
        "測定日,最高血圧(mmHg),最低血圧(mmHg)\n2026/03/01 08:01,121,78\n",
    ],
)
def test_the_exports_of_cuff_apps(tmp_path, text):
    (tmp_path / "c.csv").write_text(text, "utf-8")
    start = parse_timestamp("2026-03-01T08:00:00Z" if "Unix" in text else "2026-03-01 08:00:00")
    assert read_calibrations(tmp_path / "c.csv", start) == [Calibration(60, 121, 78)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Date,Systolic,Low\n2026-03-01 08:01,121,78\n", "no column dbp_mmhg; its columns are date, systolic, low"),
        ("When,Systolic,Diastolic\n40,121,78\n", r"no column t_s;.*layout's \[calibrations\]"),
        ("Date,Systolic,Diastolic\n2026-03-01,121,78\n", "has no time of day"),
        ("Date,Systolic,Diastolic,Pulse\n2026-03-01 08:01,,,70\n", "none of its rows has a pressure"),
        ("t_s,Systolic left,Systolic right,Diastolic\n40,121,125,78\n", "sbp_mmhg is there twice"),
    ],
)
def test_what_a_table_lacks_is_named(tmp_path, text, words):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_calibrations(tmp_path / "c.csv", parse_timestamp("2026-03-01 08:00:00"))


@pytest.mark.parametrize("lost", ["#N/A", "#VALUE!", "#DIV/0!"])
def test_a_spreadsheet_s_error_is_no_comment(tmp_path, lost):
    (path := tmp_path / "cuff.csv").write_text(f"t_s,sbp_mmhg,dbp_mmhg\n# seated\n30,120,80\n{lost},150,95\n")
    with pytest.raises(InputError, match="line 4"):
        read_calibrations(path)
