"""A Coral board, with stand-ins for the Edge TPU's compiler and delegate."""

import hashlib
import os
import shutil
from dataclasses import replace

import pytest

from driving import patient_counts
from edgetpu_stand_in import build_delegate, compiled, install_compiler
from sphygmo_edge import Calibration, InputError, Monitor, load_bundle
from sphygmo_edge.hardware import load_board
from sphygmo_edge.inference.delegate import load_for_board
from sphygmo_edge.inference.network import Network
from sphygmo_quantize.edgetpu import compile_network

CORAL = load_board("coral-usb")


@pytest.fixture(scope="module")
def delegate(tmp_path_factory):
    return build_delegate(tmp_path_factory.mktemp("delegate"))


def compile_bundle(name, folder, compile_=compiled):
    manifest = load_bundle(shutil.copytree(load_bundle(name).folder, folder)).manifest
    networks = {}
    for role, entry in manifest.networks.items():
        content = compile_((folder / entry.file).read_bytes())
        (folder / f"{role}-tpu.tflite").write_bytes(content)
        sha256 = hashlib.sha256(content).hexdigest()
        networks[role] = replace(entry, edgetpu_file=f"{role}-tpu.tflite", edgetpu_sha256=sha256)
    (folder / "manifest.json").write_text(replace(manifest, networks=networks).to_json())
    return folder


def test_a_compiled_file_with_no_signature_and_reordered_tensors_gives_the_same_readings(
    tmp_path, delegate, monkeypatch
):
    install_compiler(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    folder = compile_bundle("lstm-ppg", tmp_path / "bundle", compile_network)
    assert "window" not in Network((folder / "step-tpu.tflite").read_bytes()).inputs, "it has no signature"
    bundle, warning = load_for_board(folder, replace(CORAL, delegate=delegate))
    assert warning == ""
    assert len(bundle.networks["step"].inputs) > 2, "several tensors have the same shape, so the order matters"
    channels, counts = patient_counts(16)
    bundles = (bundle, load_bundle("lstm-ppg"))
    on_tpu, on_cpu = (Monitor(channels, each, [Calibration(0, 120, 80)]).push(counts) for each in bundles)
    assert on_tpu == on_cpu
    assert on_tpu[-1].sbp_mmhg is not None


def test_renamed_tensors_are_found_by_their_shape_and_scaling(tmp_path, delegate):
    folder = compile_bundle("concat-cnn", tmp_path / "bundle", lambda content: compiled(content, keep_names=False))
    on_tpu, on_cpu = (load_bundle(folder, delegate=each).networks["network"] for each in (delegate, None))
    assert (on_tpu.inputs, on_tpu.outputs) == (on_cpu.inputs, on_cpu.outputs)


def test_a_file_that_was_compiled_from_another_network_is_refused(tmp_path, delegate):
    other = load_bundle("nnoe-ecg")
    content = (other.folder / other.manifest.networks["step"].file).read_bytes()
    folder = compile_bundle("nnoe-ppg", tmp_path / "bundle", lambda _: compiled(content))
    with pytest.raises(InputError, match=r"no tensor that is clearly|wrong answer"):
        load_bundle(folder, delegate=delegate)


def test_without_a_working_delegate_the_cpu_is_used_and_it_says_why(tmp_path):
    assert "not compiled for the Edge TPU" in load_for_board("nnoe-ppg", CORAL)[1]
    folder = compile_bundle("nnoe-ppg", tmp_path / "bundle")
    assert "does not load" in load_for_board(folder, replace(CORAL, delegate="libabsent.so"))[1]
    crash = build_delegate(tmp_path, "#include <stdlib.h>\n__attribute__((constructor)) void f(void) { abort(); }\n")
    bundle, warning = load_for_board(folder, replace(CORAL, delegate=crash))
    assert (bundle.manifest.name, "crashed its trial" in warning) == ("nnoe-ppg", True)
