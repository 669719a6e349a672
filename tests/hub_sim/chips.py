"""The chips as their registers show them."""

from world import world


class Optical:
    """Its clock runs 1 % fast. It samples only once it has been told to run."""

    def __init__(self, part_id, run_register, run_value):
        self.registers = {0xFF: part_id}
        self.run = (run_register, run_value)
        self.fifo, self.made = [], None

    def write(self, register, data):
        self.registers[register] = data[0]
        if (register, data[0]) == self.run:
            self.made = world.t_us * 202 // 1_000_000

    def read(self, register, count):
        while self.made is not None and self.made < world.t_us * 202 // 1_000_000:
            self.made += 1
            t_s = self.made / 202
            words = (50_000, world.ppg_counts(t_s))
            if self.registers[0xFF] == 0x1E:
                words = (world.ppg_counts(t_s), world.ecg_counts(t_s) & 0x3FFFF)
            self.fifo = self.fifo[-30:] + [b"".join([word.to_bytes(3, "big") for word in words])]  # noqa: RUF005
        if register == 0x04:
            return bytes([(len(self.fifo) + 29) % 32, 0, 29])
        if register == 0x07:
            taken, self.fifo = self.fifo[: count // 6], self.fifo[count // 6 :]
            return b"".join(taken)
        return bytes([self.registers.get(register, 0)])


class Pressure:
    def __init__(self):
        self.counts, self.ready_us = 0, 0

    def start(self, command):
        assert command == b"\xaa\x00\x00"
        self.ready_us = world.t_us + 5000
        if world.is_fault("jammed"):
            self.counts ^= 1
        elif not world.is_fault("stuck"):
            self.counts = round(419_430 + world.cuff_mmhg() * 3_355_444 / 300)

    def read(self):
        if world.is_fault("silent"):
            raise OSError(19)
        if world.is_fault("exception"):
            raise ZeroDivisionError
        while world.is_fault("hang"):
            world.advance(5000)
        return bytes([0x60 if world.t_us < self.ready_us else 0x40]) + self.counts.to_bytes(3, "big")
