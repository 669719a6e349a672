"""Linux's I2C bus, with the methods that MicroPython's has."""

import errno
import fcntl

from smbus2 import SMBus, i2c_msg

from sphygmo_edge.errors import InputError

_CAUSES = {
    errno.ENOENT: "does not exist; turn I2C on with `sudo raspi-config nonint do_i2c 0`",
    errno.EACCES: "may not be opened by this user; join the i2c group",
    errno.EAGAIN: "is busy: another Sphygmo has it open",
}


class LinuxBus:
    """It is locked, because two programs that drained one chip would each get half of its samples."""

    def __init__(self, device: str) -> None:
        self._smbus = SMBus()
        try:
            self._smbus.open(device)
            fcntl.flock(self._smbus.fd or -1, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self._smbus.close()
            cause = _CAUSES.get(error.errno or 0, f"is not an I2C bus ({error.strerror})")
            raise InputError(f"{device} {cause}") from error

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        """This is one plain I2C transfer, since SMBus's block read stops at 32 bytes and a FIFO holds 192 or more."""
        answer = i2c_msg.read(address, count)
        self._smbus.i2c_rdwr(i2c_msg.write(address, [register]), answer)
        return bytes(answer)

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self._smbus.i2c_rdwr(i2c_msg.write(address, [register, *data]))

    def close(self) -> None:
        self._smbus.close()
