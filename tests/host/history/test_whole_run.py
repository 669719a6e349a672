"""The real commands together: `run` with its page, then `history` and `estimate` on what it kept."""

import http.client
import json
import re
import subprocess

from driving import COMMAND, ENVIRONMENT, objects, patient_counts, sphygmo
from sphygmo_edge import Signal


def test_a_cuff_reading_from_the_page_calibrates_and_all_is_kept(tmp_path):
    lines = [f"{count}\n" for count in patient_counts(75)[1][Signal.PPG]]
    words = "run --sensor text --port - --rate 125 --columns ppg --calibration 120/80 --json --web 0"
    command = [*COMMAND, *words.split(), "--state", tmp_path, "--record", tmp_path / "recording"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, env=ENVIRONMENT, **pipes) as run:

        def await_words(pattern):
            return next(match for line in run.stderr if (match := re.search(pattern, line)))

        page = http.client.HTTPConnection(await_words(r"http://(127\.0\.0\.1:\d+)/")[1])
        run.stdin.writelines(lines[: 55 * 125])
        run.stdin.flush()
        printed = [json.loads(run.stdout.readline())]
        while printed[-1]["t_s"] < 52:
            printed.append(json.loads(run.stdout.readline()))
        page.request("POST", "/cuff-reading", '{"sbp_mmhg": 126, "dbp_mmhg": 84}', {"Content-Type": "application/json"})
        assert page.getresponse().status == 204
        page.close()
        await_words("126/84")
        run.stdin.writelines(lines[55 * 125 :])
        run.stdin.close()
        printed += map(json.loads, run.stdout)
    assert run.returncode == 0
    assert printed[-1]["calibration_age_s"] < 25
    assert objects(sphygmo("history", "--state", tmp_path, "--json")) == printed
    given, entered = objects(sphygmo("history", "--state", tmp_path, "--json", "--export", "cuff"))
    assert (given["source"], entered["source"], entered["sbp_mmhg"]) == ("given", "page", 126)
    assert "Against 1 new cuff reading" in sphygmo("estimate", tmp_path / "recording", "--report", tmp_path).stderr
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("<b>120/80</b>", "<b>126/84</b>", "the model tracker", "recording, "))
