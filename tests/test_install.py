"""pip is given exactly one choice of each compiled dependency, on every system that we support."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def chosen(lines, machine, python):
    system = {"platform_machine": machine, "python_version": python, "python_full_version": f"{python}.2"}
    needs = [need for need in map(Requirement, lines) if need.marker is None or need.marker.evaluate(system)]
    assert len(needs) == len({need.name for need in needs})
    return {need.name: need.specifier for need in needs}


@pytest.mark.parametrize(
    ("machine", "python", "interpreter", "cmsisdsp"),
    [
        ("x86_64", "3.11", "ai-edge-litert", "1.10.1"),
        ("x86_64", "3.12", "ai-edge-litert", "1.10.1"),
        ("x86_64", "3.13", "ai-edge-litert", "1.10.3"),
        ("aarch64", "3.11", "ai-edge-litert", "1.10.2"),
        ("aarch64", "3.13", "ai-edge-litert", "1.10.2"),
        ("armv7l", "3.11", "tflite-runtime", "1.10.3"),
        ("armv8l", "3.11", "tflite-runtime", "1.10.3"),
    ],
)
def test_the_base_install_and_its_lock_agree(machine, python, interpreter, cmsisdsp):
    wanted = chosen(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"], machine, python)
    lock = [line for line in (ROOT / "requirements.lock").read_text().splitlines() if not line.startswith("#")]
    locked = {name: str(pin).removeprefix("==") for name, pin in chosen(lock, machine, python).items()}
    assert wanted.keys() & {"ai-edge-litert", "tflite-runtime"} == {interpreter}
    assert locked["cmsisdsp"] == cmsisdsp
    assert all(locked[name] in specifier for name, specifier in wanted.items())
    assert locked["numpy"].startswith("1." if interpreter == "tflite-runtime" else "2.")
