"""The chips as their registers show them, and the I2C bus that they share.

Each starts as after a power-on, takes its rate and its scale from what is written to it, and has a clock that is off
by `clock`. What a real chip would answer with rubbish, such as a read past the end of its FIFO, fails an assertion.
"""

import struct


class _Sampler:
    writable = ()

    def __init__(self, world, clock):
        self.world, self.clock = world, clock
        self.plugged_in = True
        self.power_on()

    def power_on(self):
        self.registers, self.fifo, self.due_s = {}, [], None

    def register(self, number):
        return self.registers.get(number, 0)

    def catch_up(self):
        """Take the samples that have fallen due."""
        now_s, rate_hz = self.world.t_us / 1e6, self.rate_hz() * self.clock
        if not rate_hz:
            self.due_s = None
            return
        self.due_s = self.due_s or now_s + 1 / rate_hz
        while self.due_s <= now_s:
            self.sample(self.due_s)
            self.due_s += 1 / rate_hz

    def write(self, data):
        register, value = data
        assert register in self.writable, register
        self.catch_up()
        self.registers[register] = value
        self.written(register, value)
        self.catch_up()

    def read(self, register, count):
        self.catch_up()
        return self.answer(register, count)

    def pop(self, count):
        assert count % 6 == 0 and count // 6 <= len(self.fifo)
        taken, self.fifo = self.fifo[: count // 6], self.fifo[count // 6 :]
        return b"".join(taken)


class _Maxim(_Sampler):
    def power_on(self):
        super().power_on()
        self.read_pointer = self.overflows = 0

    def lit(self, counts, register, usual_steps, full_counts):
        """The light that comes back grows with the current, and differs from wearer to wearer."""
        share = self.world.scenario.get("returned_light", 1) * self.register(register) / usual_steps
        return min(round(counts * share), full_counts - 1)

    def sample(self, t_s):
        if len(self.fifo) == 32:
            self.overflows = min(self.overflows + 1, 31)
            if not self.register(0x08) & 0x10:
                return
            self.fifo, self.read_pointer = self.fifo[1:], self.read_pointer + 1
        self.fifo.append(b"".join([word.to_bytes(3, "big") for word in self.words(t_s)]))

    def answer(self, register, count):
        if register == 0x07:
            self.read_pointer, self.overflows = self.read_pointer + count // 6, 0
            return self.pop(count)
        known = {0x04: (self.read_pointer + len(self.fifo)) % 32, 0x05: self.overflows, 0x06: self.read_pointer % 32}
        known[0xFF] = self.part_id
        return bytes([known.get(number, self.register(number)) for number in range(register, register + count)])


class Max30102(_Maxim):
    part_id, writable = 0x15, (0x02, 0x03, 0x04, 0x05, 0x06, 0x08, 0x09, 0x0A, 0x0C, 0x0D, 0x11, 0x12, 0x21)

    def written(self, register, value):
        if register == 0x09 and value & 0x40:
            self.power_on()

    def rate_hz(self):
        if self.register(0x09) & 0x87 != 0x03:
            return 0
        rate_hz = (50, 100, 200, 400, 800, 1000, 1600, 3200)[self.register(0x0A) >> 2 & 7]
        assert rate_hz <= (1600, 1000, 800, 400)[self.register(0x0A) & 3], "too fast for flashes of this length"
        return rate_hz / min(1 << (self.register(0x08) >> 5), 32)

    def words(self, t_s):
        """Red comes first, and has less pulse, unless the module has the two swapped. The unused bits are set."""
        infrared = self.world.ppg_counts(t_s)
        first, second = [25_000 + infrared // 3, infrared][:: -1 if self.world.scenario.get("swapped") else 1]
        return 0xFC0000 | self.lit(first, 0x0C, 36, 2**18), 0xFC0000 | self.lit(second, 0x0D, 36, 2**18)


class Max86150(_Maxim):
    part_id, writable = 0x1E, (0x04, 0x05, 0x06, 0x08, 0x09, 0x0A, 0x0D, 0x0E, 0x0F, 0x11, 0x12, 0x14, 0x3C, 0x3E)

    def written(self, register, value):
        if register == 0x0D and value & 0x01:
            self.power_on()

    def rate_hz(self):
        if self.register(0x0D) & 0x06 != 0x04:
            return 0
        ppg_hz = (10, 20, 50, 84, 100, 200, 400, 800, 1000, 1600, 3200)[self.register(0x0E) >> 2 & 15]
        assert ppg_hz >> (self.register(0x0F) & 7) == (1600, 800, 400, 200, 3200, 1600, 800, 400)[self.register(0x3C)]
        return ppg_hz >> (self.register(0x0F) & 7)

    def words(self, t_s):
        assert self.register(0x0A) == 0
        infrared = self.lit(self.world.ppg_counts(t_s), 0x11, 50, 2**19)
        slots = {1: 0xF80000 | infrared, 2: 50_000, 9: self.world.ecg_counts(t_s) & 0x3FFFF}
        return slots[self.register(0x09) & 15], slots[self.register(0x09) >> 4]


class Lis3dh(_Sampler):
    writable = (0x20, 0x21, 0x22, 0x23, 0x24, 0x25, 0x2E)

    def written(self, register, value):
        if register == 0x2E and not value & 0xC0:
            self.fifo = []

    def rate_hz(self):
        streaming = self.register(0x24) & 0x40 and self.register(0x2E) >> 6 == 2 and self.register(0x20) & 15 == 7
        return (0, 1, 10, 25, 50, 100, 200, 400)[self.register(0x20) >> 4] if streaming else 0

    def sample(self, t_s):
        assert self.register(0x23) & 0x08, "high resolution"
        step_mg = (1, 2, 4, 12)[self.register(0x23) >> 4 & 3]
        steps = [min(max(round(1000 * g / step_mg), -2048), 2047) for g in self.world.acceleration_g(t_s)]
        self.fifo = self.fifo[-31:]
        self.fifo.append(struct.pack("<hhh", *[16 * step for step in steps]))

    def answer(self, register, count):
        if register == 0x80 | 0x28:
            return self.pop(count)
        size = len(self.fifo)
        known = {0x0F: 0x33, 0x2F: min(size, 31) | 0x40 * (size == 32) | 0x20 * (size == 0) | 0x80 * (size > 0)}
        return bytes([known.get(register, self.register(register))] * count)  # Without bit 7, it stays on one register.


class Mpu6050(_Sampler):
    who_am_i, fifo_bytes, writable = 0x68, 1024, (0x19, 0x1A, 0x1B, 0x1C, 0x23, 0x38, 0x6A, 0x6B, 0x6C)

    def power_on(self):
        self.registers, self.fifo, self.due_s = {0x6B: 0x40}, b"", None

    def written(self, register, value):
        if register == 0x6A and value & 0x44 == 0x04:  # The FIFO can be reset only while it is off.
            self.fifo = b""

    def rate_hz(self):
        if self.register(0x6B) & 0x40 or not self.register(0x6A) & 0x40:
            return 0
        assert self.register(0x23) == 0x08
        return (1000 if 1 <= self.register(0x1A) <= 6 else 8000) / (1 + self.register(0x19))

    def sample(self, t_s):
        per_g = 16384 >> (self.register(0x1C) >> 3 & 3)
        counts = [min(max(round(per_g * g), -32768), 32767) for g in self.world.acceleration_g(t_s)]
        self.fifo = (self.fifo + struct.pack(">hhh", *counts))[-self.fifo_bytes :]

    def answer(self, register, count):
        if register == 0x74:
            assert count <= len(self.fifo)
            taken, self.fifo = self.fifo[:count], self.fifo[count:]
            return taken
        known = {0x72: len(self.fifo) >> 8, 0x73: len(self.fifo) & 255, 0x75: self.who_am_i}
        return bytes([known.get(number, self.register(number)) for number in range(register, register + count)])


class Mpu6500(Mpu6050):
    who_am_i, fifo_bytes, writable = 0x70, 512, Mpu6050.writable + (0x1D,)  # noqa: RUF005


class Mprls:
    """The 300 mmHg part. It has no registers: every read gives its status, and then its last measurement."""

    plugged_in = True

    def __init__(self, world, clock):
        self.world, self.counts, self.ready_us = world, 0, 0

    def measure(self):
        return round(2**24 * (0.025 + 0.2 * self.world.cuff_mmhg() / 300))

    def write(self, data):
        assert data == b"\xaa\x00\x00"
        self.ready_us = self.world.t_us + 6200
        if self.world.is_fault("jammed"):
            self.counts ^= 1
        elif not self.world.is_fault("stuck"):
            self.counts = self.measure()

    def read(self, register, count):
        world = self.world
        if world.is_fault("silent"):
            raise OSError(19)
        if world.is_fault("exception"):
            raise ZeroDivisionError
        while world.is_fault("hang"):
            world.advance(5000)
        status = 0x40 | 0x20 * (world.t_us < self.ready_us) | 0x04 * world.is_fault("memory")
        status |= world.is_fault("saturated")
        return (bytes([status]) + self.counts.to_bytes(3, "big"))[:count]


class Mprls25Psi(Mprls):
    """The absolute part on the common breakouts: 0 to 25 psi as 10 % to 90 %."""

    def measure(self):
        psi = self.world.scenario.get("atmosphere_psi", 14.7) + self.world.cuff_mmhg() / 51.715
        return round(2**24 * (0.1 + 0.8 * psi / 25))


KINDS = {
    "max30102": (Max30102, 0x57, 1.01),
    "max86150": (Max86150, 0x5E, 0.99),
    "lis3dh": (Lis3dh, 0x19, 0.92),
    "lis3dh-0x18": (Lis3dh, 0x18, 1.07),
    "mpu6050": (Mpu6050, 0x68, 1.04),
    "mpu6500-0x69": (Mpu6500, 0x69, 0.96),
    "mprls": (Mprls, 0x18, 1),
    "mprls-25psi": (Mprls25Psi, 0x18, 1),
}
"""The class, the address, and the speed of the chip's clock."""


class Bus:
    """MicroPython's `machine.I2C`. Chips at one address answer together, and a bit that either pulls low is low."""

    def __init__(self, world, names):
        self.chips = {name: KINDS[name][0](world, KINDS[name][2]) for name in names}
        self._by_address = {}
        for name in names:
            self._by_address.setdefault(KINDS[name][1], []).append(self.chips[name])

    def scan(self):
        return list(self._by_address)

    def _at(self, address):
        chips = [chip for chip in self._by_address.get(address, ()) if chip.plugged_in]
        if not chips:
            raise OSError(121)
        return chips

    def writeto(self, address, data):
        for chip in self._at(address):
            if len(data) == 2 or not isinstance(chip, Lis3dh):  # It takes the MPRLS's command for read-only registers.
                chip.write(bytes(data))

    def writeto_mem(self, address, register, data):
        self.writeto(address, bytes([register]) + data)

    def readfrom(self, address, count):
        return self.readfrom_mem(address, None, count)

    def readfrom_mem(self, address, register, count):
        assert count > 0
        answers = [chip.read(register, count) for chip in self._at(address)]
        return answers[0] if len(answers) == 1 else bytes([a & b for a, b in zip(*answers)])
