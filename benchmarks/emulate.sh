#!/usr/bin/env bash
# Runs the base install on emulated aarch64 and compares its readings with this x86-64 computer's. Then replays
# the small networks' test vectors in tflite-runtime and in TFLite Micro. Last, it counts the
# instructions of a live second on aarch64.
#
#     benchmarks/emulate.sh [WORK_FOLDER]
#
# It needs Debian, with its apt mirror, and Python 3.11. Nothing is installed outside WORK_FOLDER.
set -euo pipefail
project="$(cd "$(dirname "$0")/.." && pwd)"
work="$(realpath -m "${1:-$project/build/emulation}")"
mkdir -p "$work"
cd "$work"
source "$project/benchmarks/debian.sh"

# Debian 12's qemu 7.2 crashes in LiteRT; Debian 13's qemu 10 does not.
unpack trixie amd64 qemu qemu-user
unpack bookworm arm64 root python3.11 libstdc++6
# Debian 12's valgrind 3.19 cannot read the unwinding tables of NumPy's OpenBLAS.
unpack trixie arm64 valgrind valgrind

[ -d x86 ] || python3 -m venv x86
rm -rf wheel arm-packages
x86/bin/pip wheel --quiet --no-deps --wheel-dir wheel "$project"
x86/bin/pip install --quiet --force-reinstall --no-deps wheel/*.whl
x86/bin/pip install --quiet --constraint "$project/requirements.lock" wheel/*.whl

# pip reads markers for this computer, so it is run by the emulated Python itself.
arm() { qemu/usr/bin/qemu-aarch64 -cpu cortex-a72 -L root root/usr/bin/python3.11 "$@"; }
arm x86/lib/python3.11/site-packages/pip install --quiet --only-binary :all: --no-compile --no-warn-conflicts \
    --constraint "$project/requirements.lock" --target arm-packages wheel/*.whl

x86/bin/python "$project/benchmarks/portable.py" readings samples.npz >x86.txt
PYTHONPATH=arm-packages arm "$project/benchmarks/portable.py" readings samples.npz >arm.txt
cat arm.txt
diff <(tail -n +2 x86.txt) <(tail -n +2 arm.txt)
echo "Every model's readings are the same on aarch64 as on x86-64."
PYTHONPATH=arm-packages arm -m sphygmo_host demo --seconds 70 --speed 0 | tail -n 1

[ -d old ] || python3 -m venv old
old/bin/pip install --quiet --force-reinstall --no-deps wheel/*.whl
old/bin/pip install --quiet "numpy<2" tflite-runtime tflite-micro cmsisdsp==1.10.1
old/bin/python "$project/benchmarks/portable.py" vectors

# Valgrind's launcher cannot start another Arm program under qemu, so its tool is run directly.
# One emulator inside another is slow: this takes a quarter of an hour.
tools="$work/valgrind/usr/libexec/valgrind"
PYTHONPATH=arm-packages VALGRIND_LAUNCHER=valgrind VALGRIND_LIB="$tools" \
    "$work/x86/bin/python" -E "$project/benchmarks/live_second.py" --first --python root/usr/bin/python3.11 \
    --valgrind "qemu/usr/bin/qemu-aarch64 -cpu cortex-a53 -L root $tools/cachegrind-arm64-linux --tool=cachegrind"
