"""A flash takes bytes from outside, and writes into a folder that may hold other things."""

import json
import tracemalloc
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sphygmo_edge import InputError, load_bundle
from sphygmo_edge.update import payload
from sphygmo_edge.update.console_protocol import ConsoleReceiver, chunk_line
from sphygmo_edge.update.payload import bundle_files, pack, unpack
from sphygmo_edge.update.slots import Slots

HEAD = b'{"format_version": 1, "files": '
BOMBS = {
    "lists": lambda: HEAD + b"[" + b"[]," * 10_000_000 + b"[]]}",
    "files": lambda: HEAD + b"{" + b'"a.tflite": "",' * 2_000_000 + b'"b.tflite": ""}}',
    "a name": lambda: HEAD + b'{"' + b"a" * 30_000_000 + b'": ""}}',
    "the wrong name": lambda: HEAD + b'{"a.sh": "' + b"A" * 33_000_000 + b'"}}',
    "a manifest of lists": lambda: HEAD + b'{"manifest.json": "' + b"W10s" * 1_000_000 + b'"}}',
    "a large file": lambda: HEAD + b'{"manifest.json": "", "a.tflite": "' + b"A" * 33_000_000 + b'"}}',
    "endless": lambda: HEAD + b'{"a.tflite": "' + b"A" * 40_000_000,
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_a_small_payload_that_inflates_hugely_is_refused_within_10_mb(bomb):
    data = zlib.compress(BOMBS[bomb](), 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            unpack(data)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@given(
    files=st.dictionaries(st.sampled_from(["a.tflite", "b-1.tflite", "manifest.json"]), st.binary(max_size=200)),
    piece_bytes=st.integers(1, 40),
    indent=st.sampled_from([None, 2]),
)
def test_files_come_back_whole_wherever_the_pieces_are_cut(files, piece_bytes, indent):
    files = files and {"manifest.json": b"{}"} | files
    text = json.dumps(json.loads(zlib.decompress(pack(files))), indent=indent, sort_keys=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(payload, "_PIECE_BYTES", piece_bytes)
        assert unpack(zlib.compress(text.encode())) == files


@pytest.mark.parametrize(
    "files",
    [b'{"a.tflite": 0}', b'{"a.tflite": "A"}', b'{"a.tflite": "", "a.tflite": ""}', b'"AAAA"', b'{"a.tflite": "!"}'],
)
def test_a_payload_of_another_shape_is_refused(files):
    with pytest.raises(InputError, match="payload"):
        unpack(zlib.compress(HEAD + files + b"}"))


def test_an_answer_on_the_console_is_one_line_of_plain_text():
    answers = []

    def refuse(_):
        raise InputError("the field \x1b[2J\né is not known")

    receiver = ConsoleReceiver(refuse, answers.append)
    receiver._install(chunk_line(b"x", 0))
    assert answers == ["\x06failed the field  [2J  is not known\n"]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "name", ["a/notes.txt", "b/photos/1.jpg", "a/mine.tflite", "b/manifest.json", "a", "active.json"]
)
def test_a_folder_in_which_a_flash_would_replace_a_user_s_file_is_refused(bundle, tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    for _ in range(2):
        with pytest.raises(InputError, match="did not put there"):
            Slots(tmp_path).install(bundle_files(bundle), load_bundle)
    assert contents(tmp_path) == before


def test_a_user_s_files_beside_and_inside_our_slots_are_kept(bundle, tmp_path):
    (tmp_path / "incoming").mkdir()
    for name in ("incoming/mail.txt", "lock"):
        (tmp_path / name).write_text("mine")
    for _ in range(3):
        Slots(tmp_path).install(bundle_files(bundle), load_bundle)
    (tmp_path / "b/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="did not put there"):
        Slots(tmp_path).install(bundle_files(bundle), load_bundle)
    assert {(tmp_path / name).read_text() for name in ("incoming/mail.txt", "lock", "b/notes.txt")} == {"mine"}
