"""The manual's examples run, and its commands, flags and links exist, and its reference of commands is current."""

import os
import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import click
import pytest

import commands_page
from driving import ENVIRONMENT, write_record
from sphygmo_edge.hardware import load_board
from sphygmo_host import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, marks):
    return re.findall(rf"^```({marks})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def physionet(tmp_path):
    """A server on loopback, with simulated records under the names that the manual fetches."""
    (published := tmp_path / "server/bidmc/1.0.0").mkdir(parents=True)
    for name in ("bidmc04", "bidmc09", "bidmc22"):
        write_record(published, name=name)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, r"\w+ run")], ids=lambda page: page.name)
def test_the_examples_run_as_they_are_written(page, physionet, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{ENVIRONMENT['PATH']}"
    environment = ENVIRONMENT | {"PATH": path, "SPHYGMO_MIRROR": physionet, "no_proxy": "127.0.0.1"}
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for mark, code in blocks(page, r"\w+ run"):
        command = [sys.executable, "-c", code] if mark == "python run" else ["sh", "-ec", code]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, code + result.stderr
        if "reading.status" in code:
            assert result.stdout.endswith(" ok\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_flags_and_links_exist(page):
    text = page.read_text()
    for line in re.findall(r"(?:^|`)sphygmo ([a-z][^`#\n]*)", text, re.MULTILINE):
        command, words = cli.sphygmo, line.split()
        while isinstance(command, click.Group) and words:
            command = command.get_command(None, words.pop(0))
        assert command is not None, line
        assert {word for word in words if word.startswith("--")} <= {
            "--help",
            *(o for p in command.params for o in p.opts),
        }, line
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_of_commands_is_current():
    """It takes a fresh process, since click remembers the help flags with which another test first called a command."""
    command = [sys.executable, "-c", "import commands_page; print(commands_page.page_text(), end='')"]
    made = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, check=True).stdout
    assert commands_page.PAGE.read_text() == made, "renew it: python tests/commands_page.py"


def test_every_flag_has_help():
    for context in commands_page.contexts():
        flags = [flag for flag in context.command.params if isinstance(flag, click.Option)]
        assert [flag.name for flag in flags if flag.hidden or not flag.help] == [], context.command_path


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert linked == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_the_example_board_loads(tmp_path):
    [(_, text)] = blocks(ROOT / "docs/contributing.md", "toml")
    (tmp_path / "board.toml").write_text(text)
    assert load_board(str(tmp_path / "board.toml")).name == "my-board"
