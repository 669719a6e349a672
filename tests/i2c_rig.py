"""`--sensor i2c` on the simulated chips and a simulated clock."""

from hub_rig import simulator
from sphygmo_boards.firmware.fifo_chips import ACCELEROMETERS, OPTICAL, find_chip
from sphygmo_edge.sensors.i2c.reader import Reader
from sphygmo_edge.sensors.i2c.timeline import I2cTimeline

World, Bus = simulator("world").World, simulator("chips").Bus


class I2cRig:
    """The draining thread's loop, on a bus of 100 kHz. `stall_s` gives how long Linux is away before a transfer."""

    def __init__(self, *names, stall_s=lambda: 0, **scenario):
        self.world, self.stall_s = World(scenario | {"seconds": 1e6}), stall_s
        self.bus = Bus(self.world, names)
        self.writeto_mem = self.bus.writeto_mem
        found = (find_chip(self.bus, kinds, self.sleep_ms) for kinds in (OPTICAL, ACCELEROMETERS))
        chips = [type(chip)(self, chip.address, self.sleep_ms) for chip in found if chip]
        self.readers = [Reader(chip, lambda: self.world.t_us / 1e6) for chip in chips]
        self.timeline, self.counts = I2cTimeline(chips), {}

    def sleep_ms(self, duration_ms):
        self.world.t_us += round(1000 * duration_ms)

    def readfrom_mem(self, address, register, count):
        self.sleep_ms(1000 * self.stall_s())
        data = self.bus.readfrom_mem(address, register, count)
        self.sleep_ms(0.09 * (count + 3))
        return data

    def run(self, seconds):
        end_us = self.world.t_us + seconds * 1e6
        while self.world.t_us < end_us:
            self.sleep_ms(25)
            for drained in filter(None, (reader.read() for reader in self.readers)):
                for signal, counts in self.timeline.take(drained):
                    self.counts.setdefault(signal, []).extend(counts.tolist())
        return self

    def length_s(self, signal):
        return next(len(self.counts[signal]) / c.rate_hz for c in self.timeline.channels if c.signal == signal)
