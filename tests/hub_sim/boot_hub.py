"""Boots the firmware's own main.py, and lets the cuff settle after it has stopped."""

import sys

sys.path.insert(1, sys.argv[2])

from world import Ended, scenario, world

try:
    import main  # noqa: F401
except (Ended, ZeroDivisionError):
    world.watchdog_due_us = world.each_second = None
try:
    while world.t_us < scenario["seconds"] * 1_000_000:
        world.advance(5000)
except Ended:
    pass
