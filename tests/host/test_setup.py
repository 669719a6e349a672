"""`flash --setup` and its installer, on a folder that is laid out like a fresh Raspberry Pi OS."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from driving import SAMPLES
from sphygmo_edge import InputError
from sphygmo_host.commands.flash import flash
from sphygmo_host.flash import setup
from sphygmo_host.flash.installer import boot_files, checks, main
from sphygmo_host.flash.installer.plan import SetupError, SetupPlan
from sphygmo_host.flash.targets import SshTarget

CONFIG = "#dtparam=i2c_arm=on\ndtparam=audio=on\n\n[cm5]\ndtoverlay=dwc2,dr_mode=host\n\n[all]\n"
CMDLINE = "console=serial0,115200 console=tty1 root=PARTUUID=0a1b2c3d-02 rootwait\n"
PI_OS = checks.Python((3, 13), "aarch64", 64, has_venv=True, can_compile=False)
# Like the real one, it masks a unit with a link, and refuses a unit that does not exist.
SYSTEMCTL = """#!/bin/sh
echo "$@" >> "$SPHYGMO_ROOT/../calls"
cd "$SPHYGMO_ROOT/etc/systemd/system"
case "$1" in
    mask) ln -sf /dev/null "$2" ;;
    unmask) rm -f "$2" ;;
    enable | restart | stop) test -f "$2" ;;
esac
"""


class Pi:
    def __init__(self, folder, monkeypatch, capsys):
        self.root, self.home, self.card, self._capsys = (
            folder / "root",
            folder / "root/home/pi",
            folder / "card",
            capsys,
        )
        self.boot, self.units = self.root / "boot/firmware", self.root / "etc/systemd/system"
        for each in (self.home, self.boot, self.units, self.root / "dev", self.root / "etc/modules-load.d"):
            each.mkdir(parents=True)
        (self.boot / "config.txt").write_text(CONFIG)
        (self.boot / "cmdline.txt").write_text(CMDLINE)
        self.calls, self.extras = folder / "calls", None
        for name, text in {"systemctl": SYSTEMCTL, "sudo": "#!/bin/sh\n"}.items():
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
        monkeypatch.setenv("HOME", str(self.home))
        monkeypatch.setenv("SPHYGMO_ROOT", str(self.root))
        monkeypatch.delenv("XDG_STATE_HOME")
        # pip, the wheel and the child process for root's part are left to the test over ssh.
        monkeypatch.setattr(setup, "own_wheel", lambda: ("sphygmo-0.2.0-py3-none-any.whl", b""))
        monkeypatch.setattr(checks.Python, "running", lambda: PI_OS)
        monkeypatch.setattr(main, "_install_runtime", self._install_runtime)
        monkeypatch.setattr(main, "_as_root", self._as_root)

    def _install_runtime(self, venv, wheel, extras, python):
        self.extras = extras
        (venv / "bin").mkdir(parents=True, exist_ok=True)
        (venv / "pyvenv.cfg").touch()
        (venv / "bin/sphygmo").touch(0o755)

    def _as_root(self, folder, plan, places, unit):
        assert main.main([str(folder), "--as-root", str(places.root), str(places.unit_folder), unit]) == 0

    def write_card(self, *words):
        flash.main(["--setup", "--to", str(self.card), *words], standalone_mode=False)
        return self

    def run_setup(self, *words, code=0):
        self._capsys.readouterr()
        assert main.main([str(self.card), *words]) == code
        return "".join(self._capsys.readouterr())

    def unit(self):
        return (self.units / "sphygmo.service").read_text()

    def files(self):
        return {path: path.is_symlink() or path.read_bytes() for path in self.root.rglob("*") if not path.is_dir()}


@pytest.fixture
def pi(tmp_path, monkeypatch, capsys):
    return Pi(tmp_path, monkeypatch, capsys)


@pytest.mark.parametrize(
    ("board", "sensor", "lines", "modules"),
    [
        ("pi-4", "hub", ["enable_uart=1"], []),
        ("pi-4", "i2c", ["dtparam=i2c_arm=on", "enable_uart=1"], ["i2c-dev"]),
        ("pi-5", "hub", ["dtparam=uart0=on"], []),
        ("pi-zero-2w", "hub", ["enable_uart=1", "dtoverlay=dwc2,dr_mode=peripheral"], ["dwc2", "g_serial"]),
    ],
)
def test_setup_turns_on_what_the_board_needs_once_and_can_be_undone(pi, board, sensor, lines, modules):
    before = pi.files()
    assert "Reboot now" in pi.write_card("--board", board, "--sensor", sensor).run_setup()
    added = (pi.boot / "config.txt").read_text().removeprefix(CONFIG).splitlines()
    assert [line for line in added if not line.startswith("#")] == ["[all]", *lines]
    assert (pi.boot / "cmdline.txt").read_text() == CMDLINE.removeprefix("console=serial0,115200 ")
    assert [(pi.boot / f"{name}.txt.before-sphygmo").read_text() for name in ("config", "cmdline")] == [CONFIG, CMDLINE]
    assert [word for path in pi.root.glob("etc/modules-load.d/*") for word in path.read_text().split()] == modules
    assert "restart" not in pi.calls.read_text(), "its console does not exist yet"

    once = pi.files()
    assert "Reboot now" in pi.run_setup()
    assert pi.files() == once
    for device in ("serial0", "i2c-1", "ttyAMA0", "ttyGS0"):
        (pi.root / "dev" / device).touch()
    assert "installed and started" in pi.run_setup()

    assert "Setup is undone" in pi.run_setup("--undo")
    assert {path: content for path, content in pi.files().items() if path.parent.name != "dev"} == before
    assert "Setup is undone" in pi.run_setup("--undo")


def test_undoing_keeps_what_the_user_has_changed_since_or_masked_before(pi):
    (pi.units / "serial-getty@serial0.service").symlink_to("/dev/null")
    pi.write_card("--board", "pi-4").run_setup()
    pi.run_setup()
    with (pi.boot / "config.txt").open("a") as config:
        config.write("gpu_mem=16\n")
    (pi.boot / "cmdline.txt").write_text("console=tty1 quiet\n")
    pi.run_setup("--undo")
    assert (pi.boot / "config.txt").read_text() == CONFIG + "gpu_mem=16\n"
    assert (pi.boot / "cmdline.txt").read_text() == "console=serial0,115200 console=tty1 quiet\n"
    assert (pi.units / "serial-getty@serial0.service").is_symlink()


@given(
    st.lists(st.sampled_from(["[pi4]", "[all]", "enable_uart=1", "enable_uart=0", "#enable_uart=1", "", "a=\udcff"]))
)
def test_whatever_config_txt_holds_the_last_word_is_ours_and_for_all_models(lines):
    config = "".join(f"{line}\n" for line in lines)
    edited = boot_files.edit(config, "quiet", ["enable_uart=1"], ["serial0"])
    upto, _, value = f"[all]\n{edited[0]}".rpartition("\nenable_uart=")
    assert value.startswith("1")
    assert upto.rfind("[all]") > upto.rfind("[pi4]")
    assert boot_files.edit(*edited, ["enable_uart=1"], ["serial0"]) == edited
    assert boot_files.edit(*edited, [], []) == (config, "quiet")


@pytest.mark.skipif(shutil.which("systemd-analyze") is None and not os.environ.get("CI"), reason="needs systemd")
def test_systemd_accepts_the_unit_and_reads_every_path_and_flag_as_it_was_given(pi, monkeypatch):
    monkeypatch.setenv("HOME", str(pi.home / "50% R&D | $HOME"))
    pi.card = pi.card.with_name("""a&b|c %h "d" 'e' $f \\g; é""")
    flags = "--record-limit 50 --format fhir --web 0.0.0.0:8080 --subject 'Patient/%n'"
    pi.write_card("--board", "pi-4", "--record", "--run-flags", flags).run_setup()
    assert (pi.extras, (pi.card / "lock").exists()) == (["web"], True)
    verify = ["systemd-analyze", "verify", "--man=no", pi.units / "sphygmo.service"]
    result = subprocess.run(verify, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "sphygmo.service" not in result.stdout + result.stderr
    # At this level it prints the command as it has understood it, quoted for a shell. A $ is doubled until the start.
    dump = subprocess.run(
        verify, capture_output=True, text=True, env=os.environ | {"SYSTEMD_LOG_LEVEL": "debug"}
    ).stdout
    [line] = [line.partition(": ")[2] for line in dump.splitlines() if "Command Line" in line and "--model" in line]
    words = subprocess.run(["sh", "-c", f"printf '%s\\n' {line}"], capture_output=True, text=True).stdout
    words = words.replace("$$", "$").splitlines()
    assert words[0] == str(Path.home() / ".local/share/sphygmo/venv/bin/sphygmo")
    assert words[words.index("--model") + 1] == str(pi.card)
    recordings = str(Path.home() / ".local/state/sphygmo/recordings")
    assert words[-10:] == ["--record", recordings, *flags.replace("'", "").split()]
    assert "Restart: on-failure" in dump


@pytest.mark.parametrize(
    ("python", "words"),
    [
        (replace(PI_OS, bits=32), "use the 64-bit OS"),
        (replace(PI_OS, bits=32, version=(3, 11), machine="armv6l"), "use a Pi Zero 2 W"),
        (replace(PI_OS, bits=32, version=(3, 11)), "apt install build-essential"),
        (replace(PI_OS, bits=32, version=(3, 11), can_compile=True), "apt install libopenblas0"),
        (replace(PI_OS, machine="x86_64"), "apt install build-essential"),
        (replace(PI_OS, has_venv=False), "apt install python3-venv"),
    ],
)
def test_a_python_that_cannot_work_is_refused_before_anything_changes(pi, monkeypatch, python, words):
    monkeypatch.setattr(checks.Python, "running", lambda: python)
    before = pi.files()
    assert words in pi.write_card("--board", "pi-4").run_setup(code=1)
    assert pi.files() == before


def test_pip_is_told_that_a_32_bit_system_under_a_64_bit_kernel_is_one(tmp_path, monkeypatch):
    python = replace(PI_OS, bits=32, version=(3, 11), can_compile=True, has_openblas=True)
    assert list(checks.python_problems(python)) == []
    commands = []
    monkeypatch.setattr(main, "_run", lambda command, *_: commands.append(command))
    main._install_runtime(tmp_path / "venv", tmp_path / "s.whl", ["web"], python)
    installs = [(command[0], command[-1]) for command in commands if "install" in command]
    assert installs == [("linux32", "pip>=24.1"), ("linux32", "s.whl[web]"), ("linux32", "s.whl")]


def test_a_failed_install_leaves_no_half_made_environment(tmp_path, monkeypatch):
    def run(command, failure, folder=None):
        if "install" in command:
            raise SetupError(failure)
        (tmp_path / "venv/bin").mkdir(parents=True)

    monkeypatch.setattr(main, "_run", run)
    with pytest.raises(SetupError, match="on the internet"):
        main._install_runtime(tmp_path / "venv", tmp_path / "s.whl", [], PI_OS)
    assert not (tmp_path / "venv").exists()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda pi: pi.calls.with_name("sudo").write_text("#!/bin/sh\nexit 1\n"), "sudo was refused"),
        (lambda pi: pi.calls.with_name("systemctl").write_text("#!/bin/sh\nexit 1\n"), "systemd is not running"),
        (lambda pi: (pi.units / "sphygmo.service").write_text("[Unit]\n"), "not written by this setup"),
        (lambda pi: (pi.home / ".local/share/sphygmo/venv/mine").mkdir(parents=True), "is in the way"),
        (lambda pi: setattr(pi, "card", pi.card.with_name("a\nExecStart=x")), "cannot go into a systemd unit"),
    ],
)
def test_a_system_that_cannot_be_set_up_is_left_as_it_was(pi, monkeypatch, spoil, words):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    spoil(pi)
    before = pi.files()
    assert words in pi.write_card("--board", "pi-4").run_setup(code=1)
    assert pi.files() == before


def test_the_unit_of_version_0_1_0_is_replaced_and_its_mask_undone(pi):
    old = "[Unit]\nDescription=Sphygmo blood-pressure console\nConflicts=serial-getty@ttyS0.service\nRestart=always\n"
    (pi.units / "sphygmo.service").write_text(old)
    (pi.units / "serial-getty@ttyS0.service").symlink_to("/dev/null")
    (pi.root / "dev/serial0").symlink_to("ttyS0")
    pi.write_card("--board", "pi-4").run_setup()
    assert "Restart=on-failure" in pi.unit()
    pi.run_setup("--undo")
    assert list(pi.units.iterdir()) == []


@pytest.mark.parametrize("name", ["setup.sh", "sphygmo-setup/notes.txt", "a/notes.txt"])
def test_the_users_own_files_in_the_folder_are_never_replaced(pi, name):
    (pi.card / name).parent.mkdir(parents=True)
    (pi.card / name).write_text("mine")
    with pytest.raises(InputError, match="would be replaced"):
        pi.write_card("--board", "pi-4")
    assert [path.read_text() for path in pi.card.rglob("*") if path.is_file()] == ["mine"]


def test_a_card_can_be_set_up_again_for_no_sensor_in_particular(pi):
    pi.write_card("--board", "pi-4", "--sensor", "hub").write_card("--board", "pi-5").run_setup()
    assert "--sensor" not in pi.unit()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--wbe 8080", "No such option"),
        ("--cuff-every soon", "cuff-every"),
        ("--subject 'a", "closing quotation"),
        ("--calibration=120/80", "would count as new"),
        ("--port /dev/serial0", "which is the console"),
        ("--help", "No such option"),
        ("--subject Patient/1", "for --format fhir"),
        ("--json --format csv", "either --json or"),
        ("--record-limit 50", "for --record"),
        ("--bluetooth-user 1", "needs --bluetooth-cuff"),
        ("--swap-lights", "for --sensor i2c"),
        ("--port /dev/i2c-1 --baud 9600", "--baud does not apply"),
        ("--port /dev/i2c-1 --cuff-every 5", "--cuff-every does not apply"),
    ],
)
def test_flags_that_would_fail_at_boot_are_refused_on_the_host(pi, flags, words):
    with pytest.raises(InputError, match=words):
        pi.write_card("--board", "pi-4", "--run-flags", flags)
    assert not pi.card.exists()


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        (["--setup", "--board", "pi-4", "--sensor", "hub", "--run-flags", "--rate 50"], "--rate"),
        (["--setup", "--board", "pi-4", "--sensor", "i2c", "--run-flags", "--trust-rate"], "--trust-rate"),
        (["--setup", "--board", "pi-4", "--sensor", "text", "--run-flags", "--cuff-every 5"], "--cuff-every"),
        (["tracker", "--sensor", "hub"], "--sensor"),
        (["tracker", "--ssh-config", "config"], "--ssh-config"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(tmp_path, words, flag):
    with pytest.raises(InputError, match=f"{flag} does not apply"):
        flash.main([*words, "--to", str(tmp_path / "card")], standalone_mode=False)
    assert not (tmp_path / "card").exists()


def test_a_folder_in_an_ssh_address_reaches_the_far_shell_as_text(tmp_path, monkeypatch):
    for name, text in {"ssh": 'for last; do :; done; exec sh -c "$last"', "sphygmo": 'echo "$3"'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert SshTarget.parse("ssh://pi@127.0.0.1/a&b|'c' $(d)%23", None).deliver(b"") == "/a&b|'c' $(d)#"
    with pytest.raises(InputError, match="written %3F"):
        SshTarget.parse("ssh://pi@127.0.0.1/a?b", None)


def test_a_version_1_plan_still_opens():
    assert SetupPlan.read(SAMPLES / "setup-plan-v1.json").config == ["dtparam=i2c_arm=on", "enable_uart=1"]
