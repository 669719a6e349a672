"""Layout files state what a log does not show. Without one, a doubtful log is refused."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from made_logs import command, ecg, estimate, light, likeness, lines, median_pulse, noise, pulse, read, times, write
from sphygmo_edge import MISSING, InputError, Signal
from sphygmo_edge.logs.layout import load_layout, recognise, shipped_layouts
from sphygmo_edge.logs.roles import Hints
from sphygmo_train.data.records import read_whole
from sphygmo_train.readers.opening import open_signals

SAMPLE = Path(__file__).parents[2] / "samples/layout-v1.toml"
SLOW_S, FAST_S = times(20, 25), times(20, 200)
IR, UNIX_S = light(SLOW_S), 1_772_352_000


def laid_out(folder, text, **flags):
    path = write(folder, f'format_version = 1\nname = "mine"\n{text}', "layout.toml")
    return Hints(layout=load_layout(str(path)), **flags)


def emotibit():
    """Packets of one to four samples, each stamped at its last, with a little jitter and other tags between."""
    rows = ["20990,1,1,RB,1,100,2026-03-01_08-00-00-000000"]
    ends = np.cumsum(np.random.default_rng(0).integers(1, 5, 190))
    for first, end in zip([0, *ends], ends, strict=False):
        stamp, count = 21_000 + 40 * (end - 1) + end % 3, end - first
        channels = {"PI": IR, "PR": 90_000 + noise(500).round(), "AX": noise(500) / 99, "AY": noise(500) / 99}
        for tag, values in (channels | {"AZ": 1 + noise(500) / 99}).items():
            rows.append(f"{stamp},{len(rows)},{count},{tag},1,100,{','.join(f'{v:g}' for v in values[first:end])}")
        rows.append(f"{stamp},{len(rows)},1,B%,1,100,97")
    return "\n".join([*rows, ""])


def own_times(names="ECG_Time,ECG_Value,TIA1-3_Time,TIA1-3_Value", late_s=0):
    t_s = late_s + SLOW_S[: 500 - 25 * late_s]
    slow = [f"{t:.2f},{0.5 - pulse([t])[0] / 99:.7f}" for t in t_s]
    return lines(names, "{0:.3f},{1:.5f},{2},", FAST_S, ecg(FAST_S), slow + [","] * (len(FAST_S) - len(slow)))


ARRIVED_S = UNIX_S + np.arange(500) // 3 * 0.12 + np.arange(500) % 3 * 2e-6
PACKET = np.cumsum(np.repeat(np.random.default_rng(0).choice([15, 16, 21], 250), 2) * (np.arange(500) % 2))
MAKERS = {
    "emotibit": emotibit(),
    "emotibit-parsed": lines(
        "LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability,PI",
        "{0:.6f},{1:.3f},{2},2,PI,1,100,{3}",
        *(UNIX_S + SLOW_S, 1000 * SLOW_S, PACKET, IR),
    ),
    "brainflow": lines("", "{0:.6f}\t{1:.6f}\t{2:.6f}\t{3:.6f}\t0.000000", PACKET, noise(500), IR, ARRIVED_S),
    "ti-afe": own_times(),
    "siemens-physio": lines(
        "SampleTime  = 2\n\nACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL\n",
        "     {0}     PULS   {1:.0f} {2}",
        *(11_520_000 + 2 * np.arange(4000), 2000 + 900 * pulse(FAST_S), (["PULS_TRIGGER"] + [""] * 159) * 25),
    ),
    "empatica": lines(f"{UNIX_S}.000000\n64.000000", "{0:.2f}", 90 * pulse(times(20, 64))),
    "opensignals": lines(
        '# OpenSignals Text File Format\n# {"a": {"sensor": ["BVP"], "time": "8:0:0.0", "date": "2026-3-1", '
        '"column": ["nSeq", "I1", "A1"], "sampling rate": 25}}\n# EndOfHeader',
        "{0}\t0\t{1}\t",
        *(np.arange(500) % 16, IR),
    ),
    "biopac-text": lines("a.acq\n40 msec/sample\n2 channels\nCH1\tCH2\t\n500\t20\t", "{0}\t0\t", IR),
    "pulsesensor": "# fs = 25\n" + lines("", "S{0}", IR),
    "teleplot": lines("", ">ir:{0:.0f}:{1}", 1000 * SLOW_S, IR),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_maker_is_known_by_its_marks_alone(tmp_path, name):
    top = MAKERS[name].splitlines(keepends=True)
    assert [layout.name for layout in shipped_layouts() if layout.fits(top)] == [name]
    file = open_signals(write(tmp_path, MAKERS[name]))
    record = read_whole(file)
    assert file.notes[0] == f"read by the layout {name}"
    assert likeness(record) > (0.95 if name == "brainflow" else 0.999)
    assert record.duration_s in (18, 19, 20)
    assert MISSING not in record.counts[Signal.PPG][:-25]
    if name in ("emotibit", "opensignals"):
        assert file.start.as_datetime() == datetime(2026, 3, 1, 8).astimezone()
    if name in ("emotibit-parsed", "brainflow", "empatica"):
        assert file.start.as_datetime() == datetime.fromtimestamp(UNIX_S, UTC)


@pytest.mark.parametrize("top", [f"{UNIX_S},\n77,\n75,\n", f"{UNIX_S}.000000\n77.000000\n", "1,2,3,4,5,6\n" * 20])
def test_a_likeness_is_no_mark(top):
    assert recognise(top.splitlines(keepends=True)) is None


def test_packets_keep_each_sample_and_a_lost_one_is_a_gap(tmp_path):
    record = read(tmp_path, emotibit())
    assert np.array_equal(record.counts[Signal.PPG][:400], IR[:400])
    assert np.median(record.counts[Signal.ACC_Z]) == pytest.approx(1000, abs=3)
    resaved = read(tmp_path, emotibit().replace(",", ";").replace(".", ","))
    assert np.array_equal(resaved.counts[Signal.ACC_X], record.counts[Signal.ACC_X])
    text = emotibit().splitlines(keepends=True)
    holed = read(tmp_path, "".join([*text[:300], text[301][:20] + "\n", *text[420:]]))
    assert 40 < np.count_nonzero(holed.counts[Signal.PPG] == MISSING) < 65
    assert likeness(holed) > 0.999


@pytest.mark.parametrize("late_s", [0, 3])
def test_each_channel_is_placed_by_its_own_times(tmp_path, late_s):
    channels = '[{column = 2, time = 1, signal = "ecg"}, {column = "b *", time = "time *", signal = "ppg"}]'
    text = own_times("time 1,a 1,time 2,b 2", late_s)
    with pytest.raises(InputError, match=r"clocks disagree: column 1.*200 Hz.*column 3.*25 Hz.*--layout"):
        read(tmp_path, text)
    record = read(tmp_path, text, laid_out(tmp_path, f"channels = {channels}"))
    assert [(channel.rate_hz, channel.inverted) for channel in record.channels] == [(25, True), (200, False)]
    assert min(likeness(record), likeness(record, ecg, Signal.ECG)) > 0.999
    assert record.duration_s == 20


def test_a_channel_that_ends_early_does_not_hold_up_the_other(tmp_path):
    text = own_times().splitlines(keepends=True)
    record = read(tmp_path, "".join(text[:2001]))
    assert record.duration_s in (19, 20)
    assert np.count_nonzero(record.counts[Signal.ECG] != MISSING) == 2000


def test_a_tick_and_a_table_of_cuff_readings(tmp_path):
    t_s = times(45, 200)
    log = write(tmp_path, lines("tick,value", "{0},{1:.0f}", 9_000_000 + 2 * np.arange(9000), 2000 + 900 * pulse(t_s)))
    cuffs = write(tmp_path, "Päivä;Klo;Ylä;Ala\n1.3.2026;08.01;131;84\n", "cuffs.csv")
    readings, _ = estimate(log, "--layout", SAMPLE, "--calibrations", cuffs, "--start", "2026-03-01T08:00:25")
    assert median_pulse(readings) == pytest.approx(75, abs=1)
    assert readings[-1]["sbp_mmhg"] == pytest.approx(131, abs=2)


def test_an_ecg_that_needs_a_guessed_unit_is_refused(tmp_path):
    text = lines("tick,value", "{0},{1:.4f}", 5 * np.arange(4000), ecg(FAST_S))
    with pytest.raises(InputError, match=r"nothing states the unit.*--layout.*--ecg 2"):
        read(tmp_path, text)
    for content, hints in ((text, Hints(ecg_name="2")), (text.replace("tick", "ms"), None)):
        assert likeness(read(tmp_path, content, hints), ecg, Signal.ECG) > 0.999


@pytest.mark.parametrize("counter", [PACKET, PACKET % 256, np.arange(500) % 20])
def test_a_counter_is_no_signal(tmp_path, counter):
    for name in ("number", "ppg"):
        with pytest.raises(InputError, match=r"column 2.*is a counter.*--layout"):
            read(tmp_path, lines(f"time_s,{name}", "{0:.2f},{1}", SLOW_S, counter))
    file = open_signals(write(tmp_path, lines("time_s,a,b", "{0:.2f},{1},{2:.3f}", SLOW_S, counter, noise(500))))
    assert file.notes[0].startswith("PPG is column 3")


def test_a_packet_number_is_not_the_time_beside_a_unix_clock(tmp_path):
    text = lines("", "{0},{1},{2:.6f}", np.arange(500) // 3 * 14, IR, ARRIVED_S)
    with pytest.raises(InputError, match=r"clocks disagree.*--layout"):
        read(tmp_path, text)
    assert read(tmp_path, text, Hints(columns=("skip", "ir", "time"))).channels[0].rate_hz == 25


@pytest.mark.parametrize(("batch_s", "writing_ms"), [(4, 0), (12, 0), (12, 1)])
def test_the_arrival_of_a_batch_is_no_pause(tmp_path, batch_s, writing_ms):
    t_s = times(50, 25)
    arrived_ms, sampled_ms = 1000 * (UNIX_S + np.ceil((t_s + 1.02) / batch_s) * batch_s), 1000 * (UNIX_S + t_s)
    written_ms = writing_ms * (np.arange(1250) - np.searchsorted(arrived_ms, arrived_ms))
    text = lines("received_time,timestamp,ir", "{0:.0f},{1:.0f},{2}", arrived_ms + written_ms, sampled_ms, light(t_s))
    file = open_signals(write(tmp_path, text))
    assert np.array_equal(read_whole(file).counts[Signal.PPG], light(t_s))
    assert file.start.as_datetime().timestamp() == UNIX_S
    with pytest.raises(InputError, match=r"when each batch of rows arrived.*--rate HZ \(the batches suggest 25\)"):
        read(tmp_path, lines("timestamp,ir", "{0:.0f},{1}", arrived_ms, light(t_s)))


def test_a_sensor_that_sleeps_between_stretches_sends_no_batches(tmp_path):
    t_s = (25 * np.arange(20)[:, None] + times(10, 100)).ravel()
    record = read(tmp_path, lines("time_s,unix,ir", "{0:.2f},{1:.2f},{2}", t_s, UNIX_S + t_s, light(t_s)))
    assert (record.channels[0].rate_hz, record.duration_s) == (100, 485)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "states nothing"),
        ("tick = 1", "tick is not a known field"),
        ("tick_s = 1", "tick_s needs time"),
        ("time = 1\ntick_s = 0", "must be above zero"),
        ("time = 1\nrate_hz = 25", "not both"),
        ("time = 9", "no column 9.*its columns are ms, ir"),
        ('channels = [{column = "irr", signal = "ir"}]', "no column irr"),
        ('channels = [{column = "irr", signal = "ir", optional = true}]', "none of its columns"),
        ('channels = [{column = 1, signal = "eeg"}]', r"channels\[0\].signal must be"),
        ('channels = [{tag = "A", signal = "ir"}]', r"channels\[0\] needs a column"),
        ("packets = {tag = 2, first_value = 3}", "packets need time"),
        (
            'time=1\ntick_s=1\npackets={tag=2,first_value=3}\nchannels=[{tag="A",signal="ir"}]',
            "no packets with the tag A",
        ),
        ("header = {rate_hz = '('}", "header.rate_hz is not a regular expression"),
        ("header = {rate_hz = 'fs'}", "needs a group"),
        ("header = {rate_hz = 'fs=(.*)'}", "finds no rate"),
        (r"rewrite = {find = 'a', replace = '\1'}", "rewrite is not a regular expression"),
    ],
)
def test_a_wrong_layout_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, lines("ms,ir", "{0:.0f},{1}", 1000 * SLOW_S, IR), laid_out(tmp_path, text))


def test_a_stated_rate_replaces_wrong_timestamps(tmp_path):
    text = lines("ms,ir", "{0:.0f},{1}", 500 * SLOW_S, IR)
    assert likeness(read(tmp_path, text, laid_out(tmp_path, "rate_hz = 25"))) > 0.999


@pytest.mark.parametrize(
    ("maker", "flags", "words"),
    [
        ("ti-afe", ["--rate", "25"], "clocks of their own"),
        ("ti-afe", ["--ppg", "1"], "gives no time for column 1"),
        ("emotibit", ["--columns", "ir"], "--columns does not apply"),
        ("emotibit", ["--cell", "2"], "--cell is only for"),
        ("emotibit", ["--layout", "emotibot"], "nor a known layout (biopac-text, brainflow"),
    ],
)
def test_a_flag_that_cannot_be_obeyed_is_refused(tmp_path, maker, flags, words):
    result = command("estimate", write(tmp_path, MAKERS[maker]), *flags)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(
    name=st.sampled_from(list(MAKERS)),
    edits=st.lists(
        st.tuples(st.integers(0, 6000), st.sampled_from(["\n", ",", "1e29", "-", "nan", "99999999", "x"])), max_size=6
    ),
    size=st.integers(0, 8000),
)
def test_no_damage_gives_anything_but_signals_or_a_named_error(tmp_path_factory, name, edits, size):
    text = MAKERS[name][: 8000 - size]
    for at, inserted in edits:
        text = text[:at] + inserted + text[at + 1 :]
    try:
        assert read(tmp_path_factory.getbasetemp(), text, Hints(layout=load_layout(name))).channels
    except InputError as error:
        assert "\n" not in str(error)
