import getpass
import os
import shutil
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from driving import SAMPLES, assert_one_line, sphygmo
from patient import SimulatedPatient
from sphygmo_edge import InputError, load_bundle
from sphygmo_edge.update.console_protocol import ConsoleReceiver, chunk_line
from sphygmo_edge.update.payload import bundle_files, pack, unpack
from sphygmo_edge.update.slots import Slots
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.wires import PseudoTerminal
from terminals import null_modem, terminal


def running(folder):
    bundle, warning = Slots(folder).load()
    return bundle.manifest.name + warning


def install(folder, name):
    Slots(folder).install(bundle_files(load_bundle(name)), load_bundle)


def test_two_slots_and_rolling_back(tmp_path):
    assert_one_line(sphygmo("flash", "--rollback", "--to", tmp_path), 1, "nothing to roll back")
    for words, name in (
        (["cnn-1d"], "cnn-1d"),
        (["--rollback"], "tracker"),
        (["nnoe-ppg"], "nnoe-ppg"),
        (["lstm-ppg"], "lstm-ppg"),
        (["--rollback"], "nnoe-ppg"),
    ):
        assert name in sphygmo("flash", *words, "--to", tmp_path).stdout
        assert running(tmp_path) == name
    next((tmp_path / "a").glob("*.tflite")).write_bytes(b"rot")
    assert running(tmp_path).startswith("lstm-ppgfalling back")
    install(tmp_path, "cnn-1d")
    assert load_bundle(tmp_path / "b").manifest.name == "lstm-ppg", "the slot that still works is the one that is kept"


@pytest.mark.parametrize(
    ("budget", "words"), [("memory_budget_mb = 5", "memory budget"), ("latency_budget_ms = 1e-6", "latency budget")]
)
def test_a_model_over_budget_is_refused_and_the_old_one_stays(tmp_path, budget, words):
    install(tmp_path, "nnoe-ppg")
    (tmp_path / "tiny.toml").write_text(f'format_version = 1\nname = "tiny"\ndescription = ""\n{budget}\n')
    assert_one_line(sphygmo("flash", "cnn-1d", "--to", tmp_path, "--board", tmp_path / "tiny.toml"), 1, words)
    assert running(tmp_path) == "nnoe-ppg"


def test_killed_at_every_line_of_a_flash_it_starts_with_a_whole_model(tmp_path):
    for name in ("nnoe-ecg", "nnoe-ppg"):
        install(tmp_path / "before", name)
    files, outcomes = bundle_files(load_bundle("nnoe-both")), []
    while not outcomes or outcomes[-1][0] == 9:
        folder = Path(shutil.copytree(tmp_path / "before", tmp_path / str(len(outcomes))))
        if (child := os.fork()) == 0:
            lines = iter(range(len(outcomes)))

            def trace(frame, event, _, lines=lines):
                if event == "line" and next(lines, None) is None:
                    os._exit(9)
                return (
                    trace
                    if frame.f_code.co_name
                    in ("install", "write_atomically", "_point_at", "_locked", "_rmtree_safe_fd")
                    else None
                )

            sys.settrace(trace)
            Slots(folder).install(files, load_bundle)
            os._exit(0)
        outcomes.append((os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), running(folder)))
    assert len(outcomes) > 100
    assert {name for _, name in outcomes} == {"nnoe-ppg", "nnoe-both"}
    install(tmp_path / str(len(outcomes) // 2), "cnn-1d")
    assert running(tmp_path / str(len(outcomes) // 2)) == "cnn-1d", "the next flash is not hindered"


@pytest.mark.parametrize(
    "name", ["../x.tflite", "/tmp/x.tflite", "a/b.tflite", "setup.sh", "$(id).tflite", "x.tflite\n"]
)
def test_a_payload_holds_only_plain_names(name):
    with pytest.raises(InputError, match="plainly named"):
        unpack(pack({name: b""}))


def test_a_payload_that_inflates_too_far_is_refused():
    with pytest.raises(InputError, match="larger than the limit"):
        unpack(pack({"x.tflite": bytes(2**25)}))


@given(line=st.text("0123456789abcdef", max_size=60), at=st.integers(1, 200))
def test_noise_on_the_console_only_asks_for_the_same_bytes_again(line, at):
    answers = []
    receiver, good = ConsoleReceiver(None, answers.append), chunk_line(bytes(2000), 0).decode()[1:-1]
    for sent in (good, line, chunk_line(bytes(2000), 768).decode()[1:-1][:-at]):
        receiver.take(sent)
    assert answers == ["\x06have 768\n"] * 3


def test_a_running_monitor_takes_a_model_over_its_console_and_from_its_folder(tmp_path):
    patient = SimulatedPatient(9999)
    with (
        closing(PseudoTerminal()) as wire,
        terminal("run", "--port", wire.device, "--state", str(tmp_path), "--calibration", "120/80") as board,
        playing(Player(wire, patient, HubEncoder(patient.channels), speed=10)),
    ):
        board.wait_for("tracker", " ago")
        with null_modem(board.ours) as console:
            assert "passed its checks" in sphygmo("flash", "nnoe-ppg", "--to", console).stdout
        board.wait_for("Sphygmo  nnoe-ppg", "Pressure waveform")
        assert sphygmo("flash", "--rollback", "--to", tmp_path / "models").returncode == 0
        board.wait_for("Sphygmo  tracker", "90 %")
        sockets = [fd for fd in Path(f"/proc/{board.process.pid}/fd").iterdir() if "socket" in str(fd.readlink())]
        assert sockets == []


@pytest.fixture
def sshd(tmp_path):
    server = shutil.which("sshd", path=f"{os.defpath}:/usr/sbin")
    if server is None:
        pytest.skip("needs OpenSSH's server")
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for folder in ("home", "bin", "units"):
        (tmp_path / folder).mkdir()
    for name, text in {"systemctl": f'echo "$@" >> {tmp_path}/calls', "sudo": 'shift; exec "$@"'}.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    # The device's environment borrows our libraries, so that pip has nothing to download.
    libraries = Path(pytest.__file__).parents[1]
    variables = f"HOME={tmp_path}/home PATH={tmp_path}/bin:{os.defpath} PYTHON={sys.executable} PYTHONPATH={libraries}"
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nAuthorizedKeysFile "
        f"{tmp_path}/user.pub\nStrictModes no\nPidFile none\nSetEnv {variables} PIP_NO_INDEX=1 "
        f"SPHYGMO_UNIT_FOLDER={tmp_path}/units SPHYGMO_ROOT={tmp_path}/root\n"
    )
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    (tmp_path / "ssh_config").write_text(
        f"IdentityFile {tmp_path}/user\nUserKnownHostsFile {tmp_path}/known\nBatchMode yes\n"
    )
    with subprocess.Popen([server, "-D", "-e", "-f", tmp_path / "sshd_config"], stderr=subprocess.PIPE) as daemon:
        assert b"listening" in daemon.stderr.readline()
        yield ("--to", f"ssh://{getpass.getuser()}@127.0.0.1:{port}", "--ssh-config", tmp_path / "ssh_config")
        daemon.terminate()


def test_setting_up_and_flashing_over_ssh(sshd, tmp_path):
    assert_one_line(sphygmo("flash", "cnn-1d", *sshd), 2, "--setup")
    result = sphygmo("flash", "cnn-1d", *sshd, "--setup", "--board", "pi-zero-2w", "--sensor", "healthypi4")
    assert result.returncode == 0, result.stderr
    slots, unit = tmp_path / "home/.local/state/sphygmo/models", (tmp_path / "units/sphygmo.service").read_text()
    assert running(slots) == "cnn-1d"
    assert all(words in unit for words in ("TTYPath=/dev/ttyGS0", f'--model "{slots}"', "Restart=on-failure"))
    assert "enable sphygmo.service" in (tmp_path / "calls").read_text()
    assert "rolled back to tracker" in sphygmo("flash", "--rollback", *sshd).stdout
    assert "Setup is undone" in sphygmo("flash", "--undo-setup", *sshd).stdout
    assert not any(tmp_path.glob("units/*")) and not any(tmp_path.glob("home/.local/share/*")) and slots.exists()


def test_a_training_runs_folder_stands_for_its_bundle(tmp_path):
    shutil.copytree(load_bundle("nnoe-ppg").folder, tmp_path / "runs/mine/bundle")
    assert sphygmo("flash", tmp_path / "runs/mine", "--to", tmp_path / "card").returncode == 0
    assert running(tmp_path / "card") == "nnoe-ppg"


def test_targets_that_cannot_be_used(tmp_path):
    assert_one_line(sphygmo("flash", "tracker", "--to", "ssh://-oProxyCommand=x"), 2, "not of the form")
    assert_one_line(sphygmo("flash", "tracker", "--to", tmp_path / "media" / "card"), 2, "mounted")
    assert_one_line(sphygmo("flash", "tracker", "--to", "/dev/ttyUSB99"), 2, "does not exist")
    assert_one_line(sphygmo("flash", "cuff-ffnn", "--to", tmp_path), 2, "cannot follow")
    assert_one_line(sphygmo("flash", "--to", tmp_path, "--setup"), 2, "--board")


def test_a_version_1_slot_folder_still_opens(tmp_path):
    samples = SAMPLES
    shutil.copytree(samples / "bundle-v1", tmp_path / "b")
    shutil.copy(samples / "active-v1.json", tmp_path / "active.json")
    assert running(tmp_path) == "nnoe-ppg"
