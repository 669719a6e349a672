#!/usr/bin/env bash
# Tries `flash --setup` against a real systemd: builds a small Debian 12 disk that is laid out like a Raspberry Pi's,
# and lets boot.py take it through setup, two reboots and the undo, in qemu.
#
#     sudo benchmarks/boot.sh [WORK_FOLDER]
#
# It needs an x86-64 Debian with mmdebstrap, e2fsprogs and qemu-system-x86, and the environment of `make test`.
# The guest has no network, apart from ssh from this computer's loopback. Nothing is written outside WORK_FOLDER.
set -euo pipefail
project="$(cd "$(dirname "$0")/.." && pwd)"
python="${PYTHON:-$project/.venv/bin/python}"
work="$(realpath -m "${1:-$project/build/boot}")"
mkdir -p "$work"
cd "$work"
mirror="$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | head -n 1)"

if [ ! -e root.done ]; then
    rm -rf root
    # The cloud kernel has the disk's driver built in, so it needs no initial RAM disk and no maintainer scripts.
    mmdebstrap --quiet --variant=apt --include=systemd-sysv,udev,dbus,kmod,sudo,openssh-server,python3-venv \
        bookworm root "$mirror"
    chroot root sh -ec 'apt-get update -qq; cd /tmp
        apt-get download -qq "$(apt-cache depends linux-image-cloud-amd64 | sed -n "s/.*Depends: //p")"
        mkdir kernel; dpkg -x linux-image-*.deb kernel; cp -r kernel/lib/modules /usr/lib/; mv kernel/boot/vmlinuz-* /vmlinuz
        rm -r kernel linux-image-*.deb; depmod "$(ls /usr/lib/modules)"
        useradd --create-home --groups sudo,dialout --shell /bin/bash pi; echo pi:raspberry | chpasswd
        groupadd --system i2c; systemctl enable systemd-networkd'
    touch root.done
fi

# pip in the guest finds the dependencies here, in place of a package index.
"$python" -m pip download --quiet --dest root/srv/wheels --constraint "$project/requirements.lock" "${project}[web]"
printf '[global]\nno-index = true\nfind-links = /srv/wheels\nno-compile = true\n' >root/etc/pip.conf
# Under emulation, installing them is very slow, so setup finds them already there.
if [ ! -e root/home/pi/.local/share/sphygmo/venv ]; then
    chroot root sh -ec 'venv=/home/pi/.local/share/sphygmo/venv; python3 -m venv $venv
        $venv/bin/pip install --quiet --compile /srv/wheels/*.whl; chown -R pi:pi /home/pi'
fi
printf '[Match]\nType=ether\n[Network]\nAddress=10.0.2.15/24\n' >root/etc/systemd/network/wired.network
echo guest >root/etc/hostname
echo '127.0.0.1 localhost guest' >root/etc/hosts
[ -e key ] || ssh-keygen -q -t ed25519 -N '' -f key
install -D key.pub root/home/pi/.ssh/authorized_keys

# As on a Pi, /dev/serial0 exists only once config.txt turns the UART on. The second serial port plays the sensor's.
mkdir -p root/boot/firmware
printf 'dtparam=audio=on\n\n[cm5]\ndtoverlay=dwc2,dr_mode=host\n' >root/boot/firmware/config.txt
echo 'console=serial0,115200 console=tty1 root=/dev/nvme0n1 rw rootwait quiet' >root/boot/firmware/cmdline.txt
cat >root/etc/udev/rules.d/99-like-a-pi.rules <<'RULES'
KERNEL=="ttyS0", PROGRAM="/bin/grep -qx enable_uart=1 /boot/firmware/config.txt", SYMLINK+="serial0"
KERNEL=="ttyS1", SYMLINK+="ttyUSB0"
RULES

rm -f disk.img console.log
mkfs.ext4 -q -d root disk.img 2G >/dev/null
"$python" "$project/benchmarks/boot.py" "$work"
