"""The report of `estimate`, on made-up readings."""

import re

from sphygmo_edge import Calibration, Reading
from sphygmo_edge.calibration.point import Withdrawal
from sphygmo_edge.history.cuff_check import ReplayChecks
from sphygmo_host.history.file_report import FileReport
from wearer import pressure_fields


def test_a_file_without_a_date_leaves_out_what_rested_on_a_withdrawn_reading(tmp_path):
    checks = ReplayChecks([Calibration(-9000, 99, 66), Calibration(0, 120, 80), Calibration(120, 204, 64)])
    report = FileReport("<a>.csv")
    for t_s in range(1, 241):
        mmhg = (204, 64) if 120 < t_s <= 180 else (120, 80)
        reading = Reading(t_s=t_s, model="mine", pulse_bpm=70, **pressure_fields(*mmhg))
        checks.add_reading(reading)
        report.add(reading)
        if t_s == 180:
            checks.add_entry(Withdrawal(204, 64))
    checks.finish()
    page = report.write(tmp_path, checks, ["warning: the rate is odd"]).read_text()
    assert re.findall("<li>(.*?)</li>", page) == [
        "<span>after 0 s</span> <b>120/80</b> <i></i>",
        "<span>after 2 min</span> <s>204/64</s> <i>withdrawn</i>",
    ]
    assert "<td>All readings</td><td>120/80</td><td>1</td><td>120/80</td><td>3 min</td>" in page
    assert all(words in page for words in ("&lt;a&gt;.csv, 4 min of readings", "model mine", "<p>the rate is odd"))
    assert "Night" not in page
