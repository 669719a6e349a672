"""The first step of reading a log: the same samples, however they were written down."""

import gzip
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from made_logs import ecg, light, likeness, lines, read, times, write
from sphygmo_edge import LEAD_OFF, MISSING, InputError, Signal
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.logs.rows import RowParser
from sphygmo_edge.logs.syntax import find_syntax
from sphygmo_train.readers.opening import open_signals

T_S = times(12, 100)
ECG, IR = ecg(T_S).round(4), light(T_S)


def log(header="time_s,ecg,ir", line="{0:.2f},{1:.4f},{2}", time=lambda t_s: t_s):
    return lines(header, line, list(map(time, T_S.tolist())), ECG, IR)


def signals(folder, content, hints=None):
    record = read(folder, content, hints)
    return record.channels, {signal: counts.tolist() for signal, counts in record.counts.items()}


def clock(t_s, form=None):
    when = datetime(2026, 1, 1, 23, 59, 55) + timedelta(seconds=t_s)
    return when.strftime(form).replace("000!", "") if form else when.isoformat(" ", "milliseconds")


def ms(t_s):
    return round(1000 * t_s)


def stamped(line, form="%H:%M:%S.%f!", header=""):
    return log(header, line, lambda t_s: clock(t_s, form))


TIMED = {
    "byte-order mark": log().encode("utf-8-sig"),
    "gzip": gzip.compress(log().encode("utf-16")),
    "a boot at another baud rate": bytes(range(1, 256)) + b"\n" + log().encode(),
    "UTF-16": log().encode("utf-16"),
    "UTF-16 without a mark": log().encode("utf-16-le"),
    "a leading NUL": "\0" + log(),
    "NULs after a power cut": log() + "\0" * 40_000,
    "code page and title": ("Messung für Jürgen 2026\n\n" + log()).encode("cp1252"),
    "settings above, and a footer": "log,v1\nregister,17,63\nstart,1\n" + log() + "stop time,12\n",
    "decimal commas": log().replace(",", ";").replace(".", ","),
    "decimal commas and tabs": log().replace(",", "\t").replace(".", ","),
    "quoted decimal commas": log(line='"{0:.2f}";"{1:.4f}";{2}').replace(".", ",").replace(";", ","),
    "tabs and capitals": log().replace(",", "\t").upper(),
    "thousands in no-break spaces": log(line="{0:.2f};{1:.4f};{2:_}").replace("_", "\u00a0").replace(".", ","),
    "spaces": log().replace(",", "  "),
    "mixed separators": log("time_s\tecg,ir", "{0:.2f}\t{1:.4f},{2}"),
    "a space and commas": log("", "{0} {1:.4f},{2}", ms),
    "whole lines in quotes": log('"ms,ecg,ir"', '"{0},{1:.4f},{2}"', ms),
    "a long preamble": "# register=1\nstarting\n" * 300 + log(),
    "pandas' column numbers": log("0,1,2"),
    "pandas' durations": log("t,ecg,ir", "0 days 00:00:{0:09.6f},{1:.4f},{2}"),
    "JSON lines with a type": log(
        "", '{{"type":"ecg","t":{0},"value":{1:.4f}}}\n{{"type":"ir","t":{0},"value":{2}}}', ms
    ),
    "tuples": log("", "({0}, {1:.4f}, {2})", ms),
    "bytes as Python prints them": log("", "b'{0},{1:.4f},{2}\\r\\n'", ms),
    "CR LF and empty rows": log().replace("\n", "\r\n\r\n") + ",,\r\n",
    "a column of words": log("who,time_s,ecg,ir,", "Ann Lee,{0:.2f},{1:.4f},{2},"),
    "units in the cells": log("time,ecg,ir", "{0} ms,{1:.4f}mV,{2}", ms),
    "a row of units": log("Time,ECG,IR\ns,mV,counts"),
    "a row of totals": log() + "Total,12.5,99999999\n",
    "milliseconds": log("Time (ms),ECG,IR", "{0},{1:.4f},{2}", lambda t_s: ms(t_s) + 777),
    "elapsed_ms": log("elapsed_ms,ecg,ir", "{0},{1:.4f},{2}", ms),
    "nanoseconds": log(
        "sensor timestamp [ns];ecg [uV];ir", "{0};{1:.4f};{2}", lambda t_s: 7 * 10**17 + ms(t_s) * 10**6
    ),
    "minutes": log("min,ecg,ir", "{0:.7f},{1:.4f},{2}", lambda t_s: t_s / 60),
    "Unix time": log("timestamp,ecg,ir", "{0:.13E},{1:.4f},{2}", lambda t_s: 1.7e12 + ms(t_s)),
    "spreadsheet days": log("Time,ECG,IR", "{0:.10f},{1:.4f},{2}", lambda t_s: 45720.42 + t_s / 86400),
    "the wrap of micros()": log("micros,ecg,ir", "{0},{1:.4f},{2}", lambda t_s: (1000 * ms(t_s) - 5_000_000) % 2**32),
    "the wrap of 16 bits": log("ms,ecg,ir", "{0},{1:.4f},{2}", lambda t_s: (ms(t_s) - 5000) % 2**16),
    "no header": log("", "{0},{1:.4f},{2}", ms),
    "time last, with no header": log("", "{1:.4f},{2},{0}", ms),
    "clock over midnight": log("Time,ECG,IR", "{0},{1:.4f},{2}", clock),
    "ISO 8601": log("Time,ECG,IR", "{0},{1:.4f},{2}", lambda t_s: clock(t_s).replace(" ", "T") + "+01:00"),
    "no fraction on the whole second": log(
        "Time,ECG,IR", "{0},{1:.4f},{2}", lambda t_s: clock(t_s).removesuffix(".000")
    ),
    "American dates": stamped("{0},{1:.4f},{2}", "%m/%d/%Y %I:%M:%S.%f! %p", "Time,ECG,IR"),
    "a column for the date": stamped("{0};{1:.4f};{2}", "%d.%m.%Y;%H:%M:%S.%f!", "Date;Time;ECG;IR"),
    "minutes and seconds over the hour": stamped("{0},{1:.4f},{2}", "%M:%S.%f!", "Time,ECG,IR"),
    "PhysioNet's quotes": stamped("'[{0}]',{1:.4f},{2}", "%H:%M:%S.%f! %d/%m/%Y", "'Time and date','II','IR'"),
    "a time in brackets": stamped("[{0}] {1:.4f},{2}", "%Y-%m-%d %H:%M:%S.%f!"),
    "a time and a space": stamped("{0} {1:.4f},{2}"),
    "a time and a tab": stamped("{0}\t{1:.4f},{2}", "%Y-%m-%d %H:%M:%S.%f!"),
    "Python's logging": stamped("{0} - INFO - ecg={1:.4f} ir={2}", "%Y-%m-%d %H:%M:%S,%f!"),
    "Zephyr's logging": stamped("[{0},000] \x1b[0m<inf> main: ecg: {1:.4f}, ir: {2}"),
    "ESP-IDF's logging": log("", "I ({0}) MAX30102: ecg={1:.4f}, ir={2}", ms),
    "Arduino monitor": "23:59:49.000 -> Starting\n" + stamped("{0} -> ECG:{1:.4f} IR:{2}"),
    "Arduino monitor, bare": stamped("{0} -> {1:.4f},{2}"),
    "Arduino monitor, with a header": stamped("{0} -> {1:.4f},{2}", header="23:59:49.000 -> ecg,ir"),
    "brackets": stamped("{0} ->  ECG[{1:.4f}] IR[{2}] G[0]"),
    "JSON lines": log("", '{{"t": {0}, "ecg": {1:.4f}, "ir": {2}}}', ms),
    "nested JSON lines": stamped(
        '{{"time":"{0}","data":{{"ecg":{1:.4f},"ir":{2}}},"ok":true}}', "%Y-%m-%dT%H:%M:%S.%f!Z"
    ),
    "a channel to a line, with times": log("", "{0},ecg,{1:.4f}\n{0},ir,{2}", ms),
    "Teleplot with times": log("", ">ecg:{0}:{1:.4f}\n>ir:{0}:{2}", ms),
    "bursts": log(time=lambda t_s: round(t_s * 100) // 4 / 25),
    "no last newline": log().rstrip(),
    "half a last line": log() + "12.00,0.1",
    "half a last number": log() + "12.00,0.1000,11",
    "one garbled timestamp": log().replace("\n10.34,", "\n1.3,"),
    "half a first timestamp": log("", "{0},{1:.4f},{2}", lambda t_s: ms(t_s) + 5_120_000)[3:],
}
UNTIMED = {
    "a comment": log("# Sampling rate: 100 Hz\n# filter 0.5 - 40 Hz\necg,ir", "{1:.4f},{2}"),
    "fs": log("% fs=100", "{1:.4f},{2}"),
    "an interval": log("10 msec/sample\n2 channels\necg,ir", "{1:.4f},{2}"),
    "BIOPAC": log("10 msec/sample\n2 channels\nCH1\tCH2\t\n1200\t1200\t", "{1:.4f}\t{2}\t"),
    "a title in Hz": log("Ann, at rest (100 Hz)\necg,ir", "{1:.4f},{2}"),
    "BioSPPy": log("# Simple Text Format\n# Sampling Rate (Hz):= 100.00\n# Labels:= ECG\tIR", "{1:.4f}\t{2}"),
    "OpenSignals": log(
        '# {"a": {"sensor": ["ECG", "BVP"], "column": ["nSeq", "A1", "A2"], "sampling rate": 100}}\n# EndOfHeader',
        "{0}\t{1:.4f}\t{2}\t",
        lambda t_s: round(100 * t_s) % 16,
    ),
    "a sample number": log("# fs = 100\ntime,ecg,ir", "{0},{1:.4f},{2}", lambda t_s: round(100 * t_s)),
    "Teleplot": log("# fs = 100", ">ecg:{1:.4f}\n>ir:{2}"),
    "a channel to a line": log("# fs = 100\nInitializing...", "ECG: {1:.4f} mV\r\nIR: {2}"),
    "labels with spaces": log("# fs = 100", "ECG {1:.4f} IR {2}"),
    "SparkFun's example": log("# fs = 100", "ecg={1:.4f}, IR={2}, BPM=0.00, Avg BPM=0 No finger?"),
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    record = read(folder, log())
    assert [(c.signal, c.rate_hz, c.inverted) for c in record.channels] == [("ppg", 100, True), ("ecg", 100, False)]
    assert likeness(record) > 0.999
    assert likeness(record, ecg, Signal.ECG) > 0.999
    return signals(folder, log())


@pytest.mark.parametrize("form", TIMED | UNTIMED)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, plain, form):
    assert signals(tmp_path, (TIMED | UNTIMED)[form]) == plain


@pytest.mark.parametrize("form", [form for form, text in TIMED.items() if isinstance(text, str) and "NUL" not in form])
def test_parsing_in_bulk_gives_what_parsing_each_line_gives(form):
    text = TIMED[form].replace("\r", "").splitlines(keepends=True)[:800]
    syntax = find_syntax(text)
    each, text = RowParser(syntax), text[syntax.first_row :]
    np.testing.assert_allclose(
        RowParser(syntax).parse(text), np.vstack([each.parse([line]) for line in text]), atol=1e-9, rtol=0
    )


@given(
    cells=st.lists(
        st.tuples(
            st.integers(0, 597), st.sampled_from(["", "-0.05", ".5", "5.", "1.2.3", "1.5 ", '"2.5"', "1e3", "x", "7,8"])
        ),
        max_size=3,
    )
)
def test_an_odd_cell_among_regular_lines_is_read_as_it_is_alone(cells):
    flat = [f"{value:g}" for row in zip(T_S[:200], ECG, IR, strict=False) for value in row]
    for at, cell in cells:
        flat[at] = cell
    text = [",".join(flat[i : i + 3]) + "\n" for i in range(0, 600, 3)]
    syntax = find_syntax(log().splitlines(keepends=True)[:20])
    each = RowParser(syntax)
    np.testing.assert_array_equal(RowParser(syntax).parse(text), np.vstack([each.parse([line]) for line in text]))


@pytest.mark.parametrize("template", ["{0:.3f}", "S{1}"])
def test_one_column(tmp_path, template):
    text = lines("", template, IR / 1000 - 118.5, IR).replace(".", ",")
    assert likeness(read(tmp_path, text, Hints(100))) > 0.999


def test_a_header_tells_one_column_with_decimal_commas_from_two(tmp_path):
    volts = lines("PPG (V)", "{0:.4f}", 1.5 + (IR - IR.max()) / 5000).replace(".", ",")
    assert likeness(read(tmp_path, volts, Hints(100))) > 0.999
    assert likeness(read(tmp_path, lines("ms,ir", "{0:.0f},{1:07}", 1000 * T_S, IR))) > 0.999


def test_a_slow_side_column_is_left_out(tmp_path, plain):
    battery = ["97" if i % 100 == 0 else "" for i in range(len(T_S))]
    assert (
        signals(tmp_path, lines("time_s,PLETH_HR,ecg,ir,battery", "{0:.2f},{3},{1},{2},{3}", T_S, ECG, IR, battery))
        == plain
    )


def test_what_cannot_be_worked_out_names_its_flag(tmp_path, plain):
    bare = log("", "{1:.4f},{2}")
    with pytest.raises(InputError, match=r"no timestamps.*--rate"):
        read(tmp_path, bare)
    assert signals(tmp_path, bare, Hints(100)) == signals(tmp_path, bare, Hints(100, ("ecg", "ir"))) == plain
    with pytest.raises(InputError, match=r"none of its columns \(time_s, level\).*--ppg"):
        read(tmp_path, log("time_s,level", "{0:.2f},7"))


def test_a_gap_a_garbled_line_and_a_lead_that_is_off_are_kept(tmp_path):
    text = log().splitlines(keepends=True)
    text[300], text[900:1000] = "2.99,0.1\n", ["!\n"] * 100
    ppg = read(tmp_path, "".join(text[:601] + text[801:])).counts[Signal.PPG]
    assert len(ppg) == 1200
    assert np.flatnonzero(ppg == MISSING).tolist() == [299, *range(600, 800)]
    assert np.flatnonzero(ppg == LEAD_OFF).tolist() == list(range(899, 999))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        (log() + "9" * 20_000 + "\n", "16,384 characters"),
        (("1," * 300 + "1\n") * 50, "the limit is 256"),
        (log(time=lambda t_s: t_s / 50, line="{0:.4f},{1},{2}"), "5000 Hz.*20 to 2048 Hz"),
        (log("time,hr", "{0},{2}", lambda t_s: round(t_s * 100) / 2), "2 Hz.*monitor's readings"),
        (log(line='{0:.2f},{1:.4f},"{2:,}"'), "thousands separators"),
        (log("ms;ecg;ir", "{0:,};0;{2}", ms), "like 1,000 may have thousands separators"),
        (log(time=lambda t_s: 12 - t_s), "run backward"),
        (b"\x1f\x8b\x08" + bytes(99), "gzip file that is damaged"),
        (gzip.compress(log().encode())[:-200], "gzip file that is damaged or cut short"),
        (np.random.default_rng(0).bytes(9000), "not text, but a binary file"),
        (IR.astype("<i4").tobytes(), "not text, but a binary file"),
        ((IR // 500).astype("<i2").tobytes(), "not text, but a binary file"),
        (ECG.tobytes(), "not text, but a binary file"),
        (b"PK\x03\x04" + bytes(99), "zip archive"),
    ],
    ids=[
        "empty",
        "long line",
        "columns",
        "fast",
        "slow",
        "thousands",
        "thousands of ms",
        "newest first",
        "gzip",
        "half a gzip",
        "noise",
        "32 bits",
        "16 bits",
        "floats",
        "zip",
    ],
)
def test_a_refusal_names_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 9000) | st.integers(0, 150),
        st.integers(0, 40),
        st.binary(max_size=6)
        | st.sampled_from(
            [b"\n", b";", b",", b'"', b"1e999", b"1e29", b"-", b"1:2:3 -> ", b"!\n", b"nan", b"x:", b"99999"]
        ),
    ),
    max_size=8,
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=120)
@given(
    form=st.sampled_from(list(TIMED | UNTIMED)),
    edits=DAMAGE,
    size=st.integers(0, 12_000),
    rate_hz=st.sampled_from([None, 100]),
)
def test_no_damage_gives_anything_but_signals_or_a_named_error(tmp_path_factory, form, edits, size, rate_hz):
    text = (TIMED | UNTIMED)[form]
    content = bytearray(text.encode() if isinstance(text, str) else text)[: 12_000 - size]
    for at, removed, inserted in edits:
        content[at : at + removed] = inserted
    try:
        assert read(tmp_path_factory.getbasetemp(), bytes(content), Hints(rate_hz)).channels
    except InputError as error:
        assert "\n" not in str(error)


def test_four_times_the_length_takes_no_more_memory(tmp_path):
    def peak_bytes(seconds):
        t_s = times(seconds, 25)
        path = write(tmp_path, lines("ms,ir", "{0:.0f},{1}", 1000 * t_s, light(t_s)))
        tracemalloc.start()
        count = sum(len(piece.counts[Signal.PPG]) for piece in open_signals(path).pieces())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == len(t_s)
        return peak

    assert peak_bytes(8000) < 1.1 * peak_bytes(2000)
