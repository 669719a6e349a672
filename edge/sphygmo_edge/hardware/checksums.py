"""The checksums that a frame may end with: crccheck's catalogue of CRCs, and the simple sums."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from itertools import accumulate

from sphygmo_edge.errors import InputError

_USUAL_CRCS = ("crc8", "crc8-maxim", "crc16-ccitt-false", "crc16-xmodem", "crc16-modbus", "crc16-kermit", "crc32")


@dataclass(frozen=True)
class Algorithm:
    name: str
    size: int
    """In bytes."""
    compute: Callable[[bytes], int]


def find_algorithm(kind: str) -> Algorithm:
    """Case and punctuation do not matter, so "CRC-16/MODBUS" is "crc16-modbus"."""
    if (algorithm := _by_name().get(_plain(kind))) is None:
        # A family's name, such as "crc16", is no slip of the pen, and its nearest member would be a blind guess.
        close = [name for name in _USUAL_CRCS if _plain(name).startswith(_plain(kind))]
        close = close or [_by_name()[name].name for name in get_close_matches(_plain(kind), _by_name(), 1, 0.75)]
        usual = f"the usual ones are sum8, xor8, {', '.join(_USUAL_CRCS)}"
        hint = f"did you mean {' or '.join(close)}?" if close else usual
        raise InputError(f'framing.checksum.kind "{kind}" is not a known checksum; {hint}')
    return algorithm


def all_algorithms() -> list[Algorithm]:
    """Each once, under its most usual name."""
    return list(dict.fromkeys(_by_name().values()))


@cache
def _by_name() -> dict[str, Algorithm]:
    from crccheck.checksum import Checksum8, ChecksumXor8
    from crccheck.crc import ALLCRCCLASSES

    sums = [
        Algorithm("sum8", 1, Checksum8.calc),
        Algorithm("sum8-negated", 1, lambda data: -sum(data) % 256),
        Algorithm("sum8-inverted", 1, lambda data: ~sum(data) % 256),
        Algorithm("xor8", 1, ChecksumXor8.calc),
        Algorithm("sum16", 2, lambda data: sum(data) % 65536),
        Algorithm("fletcher16", 2, lambda data: sum(accumulate(data)) % 255 << 8 | sum(data) % 255),
        Algorithm("fletcher16-mod256", 2, lambda data: sum(accumulate(data)) % 256 << 8 | sum(data) % 256),
    ]
    found = {_plain(algorithm.name): algorithm for algorithm in sums}
    for crc in ALLCRCCLASSES:
        if crc.width() in (8, 16, 24, 32):
            names = [name.lower().replace("crc-", "crc", 1).replace("/", "-") for name in crc._names]
            usual = next((name for name in names if name in _USUAL_CRCS), names[0])
            found |= dict.fromkeys(map(_plain, names), Algorithm(usual, crc.width() // 8, crc.calc))
    return found


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())
