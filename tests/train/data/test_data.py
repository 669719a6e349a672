"""`sphygmo data`, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from driving import ENVIRONMENT, assert_one_line, sphygmo, write_record
from sphygmo_train import load_record
from sphygmo_train.data.index import read_index


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        name, server = self.path.removeprefix("/mimic3wdb/1.0/"), self.server
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.asked.append((name, start))
        if name not in server.files:
            return self.send_error(404)
        body = server.files[name][start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: server.most_bytes])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    (source := tmp_path / "source").mkdir()
    for name in ("3000001_0001", "3000001_0002"):
        write_record(source, 40, name=name)
    (source / "3000001.hea").write_text("3000001/3 3 125 11000\n3000001_0001 5000\n~ 1000\n3000001_0002 5000\n")
    with ThreadingHTTPServer(("127.0.0.1", 0), Files) as running:
        running.files = {f"30/{path.name}": path.read_bytes() for path in source.iterdir()}
        sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in running.files.items())
        running.files |= {"SHA256SUMS.txt": sums.encode(), "RECORDS": b"30/\n", "30/RECORDS": b"3000001\n"}
        running.asked, running.most_bytes = [], None
        url, direct = f"http://127.0.0.1:{running.server_port}", ENVIRONMENT | {"no_proxy": "127.0.0.1"}
        running.fetch = lambda *words: sphygmo(
            "data", "fetch", "mimic3", *words, "--server", url, "--to", tmp_path / "cache", env=direct
        )
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


def test_a_broken_transfer_resumes_and_a_whole_one_is_kept(server, tmp_path):
    server.most_bytes = 4000
    assert_one_line(server.fetch("30/3000001"), 2, "run again to resume")
    assert not list(tmp_path.glob("cache/**/*.dat"))
    server.most_bytes = None
    assert server.fetch("30/3000001").returncode == 0
    assert ("30/3000001_0001.dat", 12_000) in server.asked
    assert load_record(tmp_path / "cache/mimic3/30/3000001").duration_s == 88
    server.asked.clear()
    assert server.fetch("30/3000001").returncode == 0
    assert server.asked == []


def test_listing_wrong_checksums_and_names_that_lead_out(server, tmp_path):
    assert (server.fetch().stdout, server.fetch("30/").stdout) == ("30/\n", "30/3000001\n")
    assert_one_line(server.fetch("30/none"), 2, "the server has no")
    server.files["30/3000001_0002.dat"] += b"x"
    assert_one_line(server.fetch("30/3000001"), 1, "does not match its checksum")
    assert not (tmp_path / "cache/mimic3/30/3000001_0002.dat").exists()
    server.files["30/odd.hea"] = b"odd 1 125 10\n../../../x.dat 16\n"
    assert_one_line(server.fetch("30/odd"), 2, "not a usable name")


def test_an_index_takes_the_person_from_the_name_and_never_splits_one(tmp_path):
    for folder, name in (
        ("p00/p000020", "a"),
        ("s00020", "b"),
        ("p00/p000033", "c"),
        ("x", "3000003_0001"),
        ("x", "3000003_0002"),
    ):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        write_record(tmp_path / folder, 70, name=name)
    write_record(tmp_path, 70, names=("PLETH",), name="no-line")
    (tmp_path / "broken.hea").write_text("not a header\n")
    result = sphygmo("data", "index", tmp_path, "--set", "mine")
    assert result.stderr.count("left out") == 2
    entries = read_index(tmp_path / "index.csv")
    assert sorted(entry.person for entry in entries) == ["3000003", "3000003", "p000020", "p000020", "p000033"]
    assert {entry.split for entry in entries} == {"train", "validation", "test"}
    assert_one_line(sphygmo("data", "index", tmp_path), 2, "exists")


def test_bidmc_names_its_recurring_patients(data, tmp_path):
    assert sphygmo("data", "index", data / "bidmc", "--out", tmp_path / "index.csv").returncode == 0
    people = [entry.person for entry in read_index(tmp_path / "index.csv")]
    assert people[1:] == ["p003386"] * 3 + ["p011342"] * 2
