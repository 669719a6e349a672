"""Boots the firmware's own main.py in MicroPython, with one of its ports on a pseudo-terminal.

The arguments are the scenario as JSON, and the firmware's folder. It prints the world's trace, a row a line.
"""

import json
import select
import sys

from board import Board
from world import Ended, World

scenario = json.loads(sys.argv[1])
world = World(scenario)
board = Board(world, json.load(open("pins.json")))
line, terminal = getattr(board, scenario["port"]), open(scenario["descriptor"], "r+b")
poller = select.poll()
poller.register(terminal, select.POLLIN)


def listen(timeout_ms):
    while poller.poll(timeout_ms):
        line.to_hub, timeout_ms = line.to_hub + terminal.read(1), 0


def exchange():
    """Simulated time waits for the host once a second, so that a busy computer does not look like a lost host."""
    tenths = world.t_us // 100_000
    while world.trace:
        print(json.dumps(world.trace.pop(0)))
    if line.from_hub:
        terminal.write(line.from_hub)
        line.from_hub = b""
    if tenths == 1 or (tenths > 20 and tenths % 10 == 6):
        listen(60_000 if tenths == 1 else 3000)


world.host = exchange
sys.path.insert(1, sys.argv[2])
sys.modules.update(board.modules())
try:
    import main  # noqa: F401
except Ended:
    pass
