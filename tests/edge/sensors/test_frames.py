"""Described frames. The bytes are built here with struct, binascii and zlib, and not by the bench's encoder."""

import binascii
import random
import re
import struct
import tomllib
import zlib
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driving import SAMPLES
from sphygmo_edge import LEAD_OFF, MISSING, Channel, InputError, Signal
from sphygmo_edge.hardware import Sensor, load_sensor
from sphygmo_edge.hardware.checksums import all_algorithms, find_algorithm
from sphygmo_edge.schema import build
from sphygmo_edge.sensors.decoders import near_miss, open_stream, speaks
from sphygmo_host.bench.encoders import make_encoder

PPG, ECG = Signal.PPG, Signal.ECG
FRAMING = """sync = "AA55"
size = 18
byte_order = "big"
counter = { offset = 2, format = "u16" }
checksum = { kind = "crc16-ccitt-false", from = 2 }"""
FIELD = 'signal = "ppg", offset = 4, format = "u24", bits = 18, count = 4, rate_hz = 100'


def described(framing=FRAMING, *frames):
    frames = frames or [f"fields = [{{ {FIELD} }}]"]
    text = f'name = "b"\ndescription = ""\nprotocol = "frames"\n[framing]\n{framing}\n'
    return build(Sensor, tomllib.loads(text + "".join(f"[[frames]]\n{frame}\n" for frame in frames)), "b.toml")


def sealed(body):
    return b"\xaa\x55" + body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "big")


def frame(number, counter=None):
    """Its samples are their own numbers, below six bits of flags."""
    samples = b"".join((0xFC0000 | (4 * number + i) % 2**18).to_bytes(3, "big") for i in range(4))
    return sealed(struct.pack(">H", (number if counter is None else counter) % 2**16) + samples)


def decode(sensor, *parts, size=7):
    """A part is bytes, or the milliseconds of a silence."""
    stream, counts, blocks = open_stream(sensor), defaultdict(list), []
    for part in parts:
        if isinstance(part, int):
            blocks += stream.resume(part)
        else:
            blocks += [block for i in range(0, len(part), size) for block in stream.feed(part[i : i + size])]
    for signal, block in [*blocks, *stream.finish()]:
        counts[signal] += block.tolist()
    return stream, counts


def numbered(numbers, count=4):
    """What frames with these numbers should give, if the others keep their places."""
    return [i if i // count in numbers else MISSING for i in range(count * (max(numbers) + 1))]


@pytest.mark.parametrize("size", [1, 7, 4096])
def test_a_counter_keeps_time_across_lost_damaged_and_repeated_frames_and_its_own_wrap(size):
    frames = {number: frame(number, number + 65_500) for number in range(900) if not 50 <= number < 700}
    del frames[1], frames[898]
    frames[20], frames[30] = frames[20][:9] + frames[20][10:], frames[30][:9] + b"?" + frames[30][10:]
    frames[40] = frames[40] * 2
    stream, counts = decode(described(), b"boot \xaa\x55 v1\r\n" + b"".join(frames.values()), size=size)
    assert counts[PPG] == numbered(frames.keys() - {20, 30})
    assert (stream.health.lost_samples, stream.health.bad_frames, stream.health.restarts) == (4 * 654, 2, 0)


@pytest.mark.parametrize("reached", [100, 40_000])
def test_a_board_that_starts_again_is_a_short_gap(reached):
    before, after = (b"".join(frame(i, first + i) for i in range(5)) for first in (reached, 0))
    stream, counts = decode(described(), before, after)
    assert (counts[PPG], stream.health.restarts) == ([*range(20), *[MISSING] * 100, *range(20)], 1)
    assert decode(described(), before, 3000, after)[1][PPG].count(MISSING) == 300


def test_a_silence_says_how_often_a_small_counter_wrapped_and_a_delay_loses_nothing():
    sensor = described(FRAMING.replace('offset = 2, format = "u16"', 'offset = 3, format = "u8"'))
    before, after, delayed = (b"".join(map(frame, range(first, first + 5))) for first in (0, 600, 5))
    assert decode(sensor, before, 23_000, after)[1][PPG] == numbered({*range(5), *range(600, 605)})
    assert decode(sensor, before, 23_000, delayed)[1][PPG] == list(range(40))


def test_without_a_checksum_a_damaged_counter_or_a_false_sync_costs_one_frame():
    sensor = described(FRAMING.replace("size = 18", "size = 16").rsplit("\n", 1)[0])
    frames = [frame(number, 9000 if number == 6 else number)[:-2] for number in range(12)]
    frames[3] = frames[3][:5] + frames[3][6:]
    assert decode(sensor, b"\xaa\x55\x00" + b"".join(frames))[1][PPG] == numbered({*range(12)} - {3, 6})


def test_without_a_counter_the_skipped_bytes_keep_time():
    frames = [frame(number) for number in range(9)]
    frames[4] = frames[4][:-1] + b"?"
    sensor = described(re.sub("counter.*", "", FRAMING))
    assert decode(sensor, b"".join(frames))[1][PPG] == numbered({*range(9)} - {4})


@pytest.mark.parametrize(
    ("field", "data", "values"),
    [
        ('format = "u8"', "FF 01", [255, 1]),
        ('format = "i8"', "FF 01", [-1, 1]),
        ('format = "i16", byte_order = "big"', "FFFE 0100", [-2, 256]),
        ('format = "i24"', "FEFFFF 000080", [-2, 1 - 2**23]),
        ('format = "u24"', "FFFFFF 000080", [2**23 - 1, 0]),
        ('format = "i24", bits = 18', "FFFF03 0500FC", [-1, 5]),
        ('format = "i32", shift = 8', "77FEFFFF 77020000", [-2, 2]),
        ('format = "u32", shift = 6, bits = 18', "7F0000FF C0FFFF00", [1, 2**18 - 1]),
        ('format = "i32", scale = 0.001', "00CA9A3B 18FCFFFF", [10**6, -1]),
        ('format = "u8", stride = 3', "01 FFFF 02", [1, 2]),
        ('format = "u16", bits = 12, packed = true', "23 61 45", [0x123, 0x456]),
        ('format = "u16", bits = 12, packed = true, byte_order = "big"', "12 34 56", [0x123, 0x456]),
        (
            'format = "i16", bits = 12, packed = true, byte_order = "big", shift = 12, stride = 24',
            "000FFE 000003",
            [-2, 3],
        ),
    ],
)
def test_each_kind_of_field(field, data, values):
    data = bytes.fromhex(data)
    sensor = described(
        f'sync = "A5"\nsize = {len(data) + 2}\nend = "0D"',
        f'fields = [{{ signal = "ecg", offset = 1, count = 2, rate_hz = 100, {field} }}]',
    )
    assert decode(sensor, (b"\xa5" + data + b"\r") * 3)[1][ECG] == values * 3


def test_values_beyond_24_bits_are_explained():
    sensor = described(
        'sync = "A5"\nsize = 5', 'fields = [{ signal = "ecg", offset = 1, format = "u32", rate_hz = 99 }]'
    )
    stream, counts = decode(sensor, b"\xa5\x00\x00\x00\x40" * 20)
    assert (counts[ECG], "give it bits or a shift" in stream.problem) == ([MISSING] * 20, True)


VARYING = (
    """sync = "AA55"
byte_order = "big"
length = { offset = 2, format = "u8", plus = 8 }
type = { offset = 3, format = "u8" }
counter = { offset = 4, format = "u16", counts = "samples" }
checksum = { kind = "CRC-16/CCITT-FALSE", from = 2 }
payload_offset = 6""",
    """type = 1
fields = [{ signal = "ppg", offset = 0, format = "u16", count = "rest", stride = 4, rate_hz = 100 },
          { signal = "ecg", offset = 2, format = "i16", count = "rest", stride = 4, rate_hz = 100 }]""",
)


def test_frames_of_varying_length_among_frames_of_other_types():
    chance, first, data, lost = random.Random(0), 0, b"", set()
    for number in range(60):
        samples = range(first, first := first + chance.randint(1, 60))
        body = struct.pack(">BBH", 4 * len(samples), 1, samples[0]) + b"".join(
            struct.pack(">Hh", i, -i) for i in samples
        )
        lost |= set(samples) if number in (9, 30, 31) else set()
        data += (b"" if samples[0] in lost else sealed(body)) + sealed(b"\x03\x07\x00\x00low") * (number % 5 == 0)
    stream, counts = decode(described(*VARYING), data)
    assert counts[PPG] == [MISSING if i in lost else i for i in range(first)]
    assert (counts[ECG], stream.health.bad_frames) == ([MISSING if i in lost else -i for i in range(first)], 0)


@pytest.mark.parametrize("per_type", [False, True])
@pytest.mark.parametrize("lost", [{7}, {8}, {7, 8}, {8, 9, 10}, set(range(21, 400))])
def test_two_types_of_frame_stay_in_step_across_a_loss(per_type, lost):
    sensor = described(
        FRAMING.replace("18", "9").replace('"u16"', f'"u16", per_type = {str(per_type).lower()}')
        + '\ntype = { offset = 4, format = "u8" }',
        *(
            f'type = {i}\nfields = [{{ signal = "{signal}", offset = 5, format = "u16", rate_hz = 50 }}]'
            for i, signal in enumerate((PPG, ECG))
        ),
    )
    sent = [i for i in range(420) if i not in lost]
    data = b"".join(sealed(struct.pack(">HBH", i // 2 if per_type else i, i % 2, i // 2)) for i in sent)
    counts = decode(sensor, data)[1]
    assert [counts[PPG], counts[ECG]] == [numbered({i // 2 for i in sent if i % 2 == kind}, 1) for kind in (0, 1)]


def test_the_checksums_give_their_published_values():
    checks = {"crc8": 0xF4, "crc8-maxim": 0xA1, "crc16-modbus": 0x4B37, "crc16-xmodem": 0x31C3, "crc32": 0xCBF43926}
    checks |= {"sum8": 0xDD, "sum8-negated": 0x23, "sum8-inverted": 0x22, "xor8": 0x31, "sum16": 0x1DD}
    assert {kind: find_algorithm(kind).compute(b"123456789") for kind in checks} == checks
    assert find_algorithm("fletcher16").compute(b"abcde") == 0xC8F0
    # u-blox's request for its receiver's version ends in 0E 34.
    assert find_algorithm("fletcher16-mod256").compute(b"\x0a\x04\x00\x00").to_bytes(2, "little") == b"\x0e\x34"
    assert all(find_algorithm(algorithm.name) is algorithm for algorithm in all_algorithms())


@pytest.mark.parametrize(
    ("trailer", "advice"),
    [
        (lambda f: binascii.crc_hqx(f[2:], 0).to_bytes(2, "big"), 'kind = "crc16-xmodem", from = 2 }'),
        (lambda f: binascii.crc_hqx(f, 0xFFFF).to_bytes(2, "big"), 'kind = "crc16-ccitt-false", from = 0 }'),
        (lambda f: binascii.crc_hqx(f[2:], 0xFFFF).to_bytes(2, "little"), 'from = 2, byte_order = "little" }'),
        (lambda f: zlib.crc32(f[4:]).to_bytes(4, "big"), 'kind = "crc32", from = 4 }'),
        (lambda f: bytes([0, sum(f[2:]) % 256]), 'kind = "sum8", from = 2 }'),
        (lambda f: random.Random(f).randbytes(2), "no known checksum fits either"),
    ],
)
def test_if_no_frame_passes_the_checksum_that_would_fit_is_named(trailer, advice):
    bodies = [frame(number)[:4] + random.Random(number).randbytes(12) for number in range(30)]
    frames = [body + trailer(body) for body in bodies]
    frames[0] = frames[0][:8] + b"?" + frames[0][9:]
    sensor, data = described(FRAMING.replace("18", str(len(frames[0])))), b"".join(frames)
    assert not speaks(sensor, data)
    assert near_miss(sensor, data).startswith("no frame passes its checksum, crc16-ccitt-false; ")
    assert near_miss(sensor, data).endswith(advice)


@pytest.mark.parametrize(
    ("sensor", "frames", "words"),
    [
        (described(FRAMING.replace("18", "20")), map(frame, range(30)), "every 18 bytes, but framing.size says 20"),
        (described(FRAMING.replace("AA55", "55AA")), map(frame, range(30)), 'other order; write sync = "AA55"'),
        (described(), (frame(i, 4 * i) for i in range(30)), "the counter goes up by 4 a frame"),
        (described(), (frame(i, 7) for i in range(30)), "the counter goes up by 0 a frame"),
        (described(*VARYING), [sealed(b"\x01\x09\x00\x00?")] * 30, "frames of type 9 and 9 bytes arrive"),
        (described(), [random.Random(0).randbytes(8000)], None),
    ],
)
def test_other_mistakes_in_the_file_are_explained(sensor, frames, words):
    assert not speaks(sensor, data := b"".join(frames))
    assert words in near_miss(sensor, data) if words else near_miss(sensor, data) == ""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("offset = 4", "offset = 3", "frames[0].fields[0] (ppg) overlaps framing.counter at byte 3"),
        ("offset = 4", "offset = 5", "frames[0].fields[0] (ppg) overlaps framing.checksum, which begins at byte 16"),
        ("offset = 4", "offset = 40", "frames[0].fields[0] (ppg) reaches byte 51, past the end of a frame of 18"),
        ("offset = 4", "offset = -4", "(ppg) has a negative offset"),
        ("offset = 2", "offset = 1", "framing.counter overlaps framing.sync at byte 1"),
        ("offset = 2", "offset = 17", "framing.counter reaches byte 18"),
        (
            "100",
            '100 }, { signal = "ecg", offset = 6, format = "u8", rate_hz = 25',
            "frames[0].fields[1] (ecg) overlaps frames[0].fields[0] (ppg) at byte 6",
        ),
        ("100", '100 }, { signal = "ecg", offset = 4, format = "u8", shift = 2, rate_hz = 50', "share a frame"),
        ("100", '100 }, { signal = "ppg", offset = 4, format = "u8", shift = 2, rate_hz = 25', "repeats the signal"),
        ("ccitt-false", "modbos", '"crc16-modbos" is not a known checksum; did you mean crc16-modbus?'),
        ("-ccitt-false", "", "did you mean crc16-ccitt-false or crc16-xmodem or crc16-modbus or crc16-kermit?"),
        ("crc16-ccitt-false", "md5", '"md5" is not a known checksum; the usual ones are sum8'),
        ("from = 2", "from = 16", "framing.checksum.from lies outside"),
        ("from = 2", "form = 2", "framing.checksum.form is not a known field (known: kind, from, byte_order)"),
        ("AA55", "AA5", "framing.sync must be 1 to 8 bytes"),
        ("size = 18", "", "either a size or a length"),
        ("size = 18", "size = 1000000000", "at most 2048"),
        ("bits = 18", "bits = 25", "(ppg) has bits or a shift that do not fit"),
        ("count = 4", "count = 1000000000", "needs a count of 1 to 2048"),
        ("count = 4", 'count = "rest"', "whose length is not fixed"),
        ("count = 4", "count = 4, stride = 2", "makes its samples overlap"),
        ("count = 4", "count = 4, lead_off_offset = 18", "the lead_off_offset of frames[0].fields[0] (ppg) reaches"),
    ],
)
def test_a_file_that_cannot_be_right_is_refused_by_name(old, new, words):
    with pytest.raises(InputError, match=re.escape(words)):
        described(FRAMING.replace(old, new), f"fields = [{{ {FIELD.replace(old, new)} }}]")


def test_protocentral_is_a_preset_that_any_file_could_spell_out():
    preset = load_sensor("healthypi4")
    data = make_encoder(preset, []).encode(0, {PPG: np.arange(9), ECG: np.arange(9)})
    assert decode(replace(preset, protocol="frames"), data)[1] == {PPG: [*range(9)], ECG: [*range(9)]}
    with pytest.raises(InputError, match="has its own framing"):
        replace(preset, framing=described().framing)


SENSORS = [described(), described(*VARYING), load_sensor(str(SAMPLES / "sensor-v3.toml"))]


def encoded(sensor, seconds):
    encoder = make_encoder(sensor, [])
    sent = {c.signal: (3000 * np.sin(np.arange(seconds * c.rate_hz) / 9)).astype(np.int32) for c in encoder.channels}
    return sent, encoder.encode(0, sent)


@pytest.mark.parametrize("sensor", SENSORS)
def test_what_the_bench_encodes_is_decoded(sensor):
    sent, data = encoded(sensor, 4)
    stream, counts = decode(sensor, data)
    assert stream.health.lost_samples == stream.health.bad_frames == 0
    assert all(np.corrcoef(sent[signal], counts[signal])[0, 1] > 0.99999 for signal in sent)


def test_the_benchs_counter_runs_on_through_a_silence_and_starts_again_at_a_reset():
    encoder, second = make_encoder(described(), []), {PPG: np.zeros(100, np.int32)}
    parts = [
        encoder.encode(0, second),
        encoder.encode(5000, second),
        encoder.restart(7000),
        encoder.encode(7000, second),
    ]
    stream, counts = decode(described(), *parts)
    sent = [2**17] * 100
    assert (counts[PPG], stream.health.restarts) == (sent + [MISSING] * 400 + sent + [MISSING] * 100 + sent, 1)


def test_a_sensor_file_of_version_3_still_opens():
    stream, counts = decode(
        SENSORS[2], make_encoder(SENSORS[2], []).encode(0, {PPG: np.zeros(20, int), ECG: np.full(50, LEAD_OFF)})
    )
    assert stream.channels == (Channel(PPG, 100, inverted=True), Channel(ECG, 250))
    assert counts == {PPG: [2**17] * 20, ECG: [LEAD_OFF] * 50}


@settings(deadline=None)
@given(
    damage=st.lists(st.tuples(st.integers(100, 3000), st.integers(0, 200), st.binary(max_size=40)), max_size=8),
    size=st.integers(1, 500),
)
def test_fuzz_damage_never_moves_or_changes_a_sample(damage, size):
    data = bytearray(b"".join(map(frame, range(300))))
    for start, cut, junk in damage:
        data[start : start + cut] = junk
    counts = decode(described(), bytes(data), size=size)[1][PPG]
    assert len(counts) == 1200
    assert all(count in (i, MISSING) for i, count in enumerate(counts))


_NUMBER = {
    "offset": st.integers(1, 14),
    "format": st.sampled_from(["u8", "i8", "u16", "i16", "u24", "i24", "u32", "i32"]),
}
_OPTIONS = {
    "bits": st.integers(0, 24),
    "shift": st.integers(0, 9),
    "count": st.integers(1, 3) | st.just("rest"),
    "stride": st.integers(1, 30),
    "packed": st.booleans(),
    "wraps": st.booleans(),
    "every": st.integers(1, 3),
    "scale": st.sampled_from([0.01, 4.0]),
}


@settings(deadline=None, max_examples=150)
@given(
    framing=st.fixed_dictionaries(
        {"sync": st.sampled_from(["00", "AAAA", "0x0A 0xFA"]), "payload_offset": st.just(5)},
        optional={
            "counter": st.fixed_dictionaries(
                {"offset": st.just(3), "format": st.sampled_from(["u8", "u16"])},
                optional={"counts": st.just("samples"), "bits": st.integers(2, 8)},
            ),
            "checksum": st.fixed_dictionaries({"kind": st.sampled_from(["xor8", "crc32"])}),
            "end": st.just("00"),
            "byte_order": st.just("big"),
        },
    ),
    size=st.sampled_from([{"size": 40}, {"length": {"offset": 2, "format": "u8", "plus": 3}}]),
    field=st.fixed_dictionaries(_NUMBER, optional=_OPTIONS),
    junk=st.lists(st.tuples(st.integers(0, 2000), st.binary(max_size=9)), max_size=9),
)
def test_fuzz_any_file_is_refused_or_decodes_any_bytes(framing, size, field, junk):
    document = {"name": "b", "description": "", "protocol": "frames", "framing": framing | size}
    try:
        sensor = build(Sensor, document | {"frames": [{"fields": [field | {"signal": "ecg", "rate_hz": 50}]}]}, "")
    except InputError:
        return
    data = bytearray(encoded(sensor, 1)[1])
    stream, counts = decode(sensor, bytes(data))
    assert len(counts[ECG]) >= 47 and MISSING not in counts[ECG]
    for start, piece in junk:
        data[start % len(data) : start % len(data) + 3] = piece
    stream, counts = decode(sensor, bytes(data))
    assert all(count <= LEAD_OFF or abs(count) < 2**23 for count in counts[ECG])
    assert len(counts[ECG]) == stream.given.get(ECG, 0)
    assert isinstance(near_miss(sensor, bytes(data)), str)


def old_field(signal, offset, rate_hz=125, more=""):
    return f'{{ signal = "{signal}", offset = {offset}, format = "i16", rate_hz = {rate_hz}{more} }}'


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("frames", "samples"),
    [
        ([[old_field("ppg", 0), *(old_field(f"acc_{axis}", 2) for axis in "xyz")]], 1),
        ([[old_field("ppg", 0), old_field("ecg", 2, 42, ", every = 3")]], 1),
        ([[old_field("ppg", 0, more=", count = 250")]], 250),
        ([[old_field("ecg", 0)], [old_field("ppg", 0)]], 1),
    ],
    ids=["one axis as three", "a rounded rate", "two seconds in a frame", "described twice"],
)
def test_older_files_that_worked_are_spared_the_newer_checks(tmp_path, version, frames, samples):
    text = 'name = "old"\ndescription = ""\nprotocol = "protocentral"\n' + "".join(
        f'[[frames]]\nfirmware = "a"\ntype = 2\nlength = 500\nfields = [{", ".join(fields)}]\n' for fields in frames
    )
    (path := tmp_path / "old.toml").write_text(f"format_version = {version}\n{text}")
    data = (b"\x0a\xfa" + struct.pack("<HB250h", 500, 2, *[7] * 250) + b"\x00\x0b") * 9
    assert decode(load_sensor(str(path)), data)[1][PPG] == [7] * 9 * samples
    path.write_text(f"format_version = 3\n{text}")
    with pytest.raises(InputError, match=r"frames\[\d\]"):
        load_sensor(str(path))
