"""The commands give NumPy one thread unless the user says otherwise, and the library leaves its caller's alone."""

import subprocess
import sys

import pytest

from driving import ENVIRONMENT

UNSET = {name: value for name, value in ENVIRONMENT.items() if not name.endswith("_THREADS")}
REPORT = "import threadpoolctl; print(max(pool['num_threads'] for pool in threadpoolctl.threadpool_info()))"
COMMAND = "import contextlib, sphygmo_host.cli\nwith contextlib.suppress(SystemExit): sphygmo_host.cli.main()"


def blas_threads(code, **variables):
    command = [sys.executable, "-c", f"{code}\n{REPORT}", "boards"]
    return int(subprocess.check_output(command, env=UNSET | variables, text=True).splitlines()[-1])


def test_a_command_and_its_workers_use_one_thread():
    assert blas_threads(COMMAND) == 1
    worker = [sys.executable, "-c", f"import numpy; {REPORT}"]
    assert blas_threads(f"{COMMAND}\nimport subprocess as s; print(int(s.check_output({worker}))); exit()") == 1


@pytest.mark.parametrize("variable", ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"])
def test_the_user_s_own_setting_stands(variable):
    assert blas_threads(COMMAND, **{variable: "2"}) == blas_threads("import numpy", **{variable: "2"})


def test_the_library_changes_nothing():
    assert blas_threads("import sphygmo_edge, sphygmo_host.cli") == blas_threads("import numpy")
