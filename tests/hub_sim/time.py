"""MicroPython's `time` on the simulated clock. Its ticks wrap five seconds in, as real ones do sooner or later."""

from world import world

_PERIOD = 2**30


def ticks_ms():
    return (world.t_us // 1000 - 5000) % _PERIOD


def ticks_us():
    return (world.t_us - 5_000_000) % _PERIOD


def ticks_add(ticks, delta):
    return (ticks + delta) % _PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


def sleep_us(duration_us):
    world.advance(duration_us)


def sleep_ms(duration_ms):
    world.advance(1000 * duration_ms)
