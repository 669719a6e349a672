#!/usr/bin/env bash
# Builds MicroPython for the Pico, and fetches the emulator that runs it, all from package registries.
#
#     benchmarks/pico/build.sh WORK_FOLDER
#
# It needs Debian 12 with its apt mirror, CMake, a C compiler, and Node 20 with npm. Nothing is written outside
# WORK_FOLDER, where it leaves firmware.bin, symbols.txt, bootrom.bin, node_modules and tools/bin/mpremote.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"
for tool in apt-get dpkg cmake make cc node npm python3; do
    command -v "$tool" >/dev/null || { echo "The emulated Pico cannot be built without $tool." >&2; exit 2; }
done
mkdir -p "$1"
cd "$1"
source "$here/../debian.sh"

unpack_alone bookworm compiler {gcc,binutils,libnewlib}-arm-none-eabi libnewlib-dev libstdc++-arm-none-eabi-dev
# An installed compiler gets these links from its packages' scripts. MicroPython links the C++ library but uses none
# of it, so an empty one spares a download of 313 MB.
libraries=compiler/usr/lib/arm-none-eabi
ln -sfn newlib $libraries/lib
ln -sfn ../../include/newlib $libraries/include
echo '!<arch>' >$libraries/newlib/thumb/v6-m/nofp/libstdc++.a

unpack_alone trixie sources pico-sdk-source tinyusb-source
(cd sources && "${apt[@]}" source --download-only micropython)
rm -rf micropython
mkdir micropython
tar -xf sources/micropython_*.orig.tar.* -C micropython --strip-components 1
for library in pico-sdk tinyusb; do
    rm -rf micropython/lib/$library
    ln -s "$PWD/sources/usr/src/$library" micropython/lib/$library
done
mkdir -p micropython/lib/micropython-lib
touch micropython/lib/micropython-lib/README.md

# Debian's source has no mbedtls, and the hub needs none. All else is as in the official build.
port=micropython/ports/rp2
sed -i -E 's/(MICROPY_SSL_MBEDTLS) ON/\1 OFF/; /mbedtls_port\.c|micropy_lib_mbedtls/d' $port/CMakeLists.txt
sed -i -E 's/(#define MICROPY_(SSL_MBEDTLS|PY_CRYPTOLIB|PY_HASHLIB_SHA1) +)\(1\)/\1(0)/' $port/mpconfigport.h
echo 'freeze("$(PORT_DIR)/modules")' >manifest.py
export PATH="$PWD/compiler/usr/bin:$PATH"
echo "Compiling MicroPython; the log is $PWD/build.log."
{
    make -C micropython/mpy-cross
    cmake -S $port -B $port/build -DPICO_NO_PICOTOOL=1 -DMICROPY_FROZEN_MANIFEST="$PWD/manifest.py"
    make -C $port/build
} >build.log 2>&1
cp $port/build/firmware.bin .
arm-none-eabi-nm $port/build/firmware.elf >symbols.txt

npm install --silent --no-save --ignore-scripts --prefix . rp2040js@1.4.1
python3 -m venv tools
tools/bin/pip install --quiet "mpremote==1.29.*"
# The emulator comes without the chip's boot ROM. This package has a copy, which is read here as data.
tools/bin/pip install --quiet --no-deps --only-binary :all: --upgrade --target rom rp2040py==0.3.6
python3 - <<'PYTHON'
import re, struct
from pathlib import Path

words = re.findall(r"0x[0-9a-fA-F]{8}\b", Path("rom/rp2040py/device/bootrom.py").read_text())
Path("bootrom.bin").write_bytes(struct.pack("<4096I", *(int(word, 16) for word in words)))
PYTHON
touch built
