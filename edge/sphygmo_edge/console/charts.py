"""Line charts, large digits and QR codes, drawn with braille and half-block characters, or in ASCII."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
PLAIN, REVERSED, _BLACK_ON_WHITE = "\x1b[0m", "\x1b[1;7m", "\x1b[30;47;107m"
_QUIET_MODULES = 2
_BRAILLE_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_ASCII_MARKS = " '.|"
"""The mark for a character cell in which the line passes through neither half, the top, the bottom, or both."""
_GLYPHS = {
    "0": "### #.# #.# #.# ###",
    "1": ".#. ##. .#. .#. ###",
    "2": "### ..# ### #.. ###",
    "3": "### ..# ### ..# ###",
    "4": "#.# #.# ### ..# ..#",
    "5": "### #.. ### ..# ###",
    "6": "### #.. ### #.# ###",
    "7": "### ..# ..# ..# ..#",
    "8": "### #.# ### #.# ###",
    "9": "### #.# ### ..# ###",
    "/": "..# ..# .#. #.. #..",
    "-": "... ... ### ... ...",
}


def line_chart(series: Sequence[Floats], low: float, high: float, width: int, height: int, unicode: bool) -> list[str]:
    """Each series is stretched over the whole width. NaN leaves a gap."""
    across, down = (2, 4) if unicode else (1, 2)
    dots = np.zeros((height * down, width * across), np.bool_)
    rows = np.arange(len(dots))[:, None]
    for values in series:
        depths = np.rint(np.clip((high - values) / (high - low or 1), 0, 1) * (len(dots) - 1))
        starts = np.arange(dots.shape[1]) * len(values) // dots.shape[1]
        # Each column reaches back to the sample before it, which joins the dots into a line.
        joined = np.where(np.isnan(depths[starts]), np.nan, depths[np.maximum(starts - 1, 0)])
        tops = np.fmin(np.fmin.reduceat(depths, starts), joined)
        bottoms = np.fmax(np.fmax.reduceat(depths, starts), joined)
        dots |= (rows >= tops) & (rows <= bottoms)
    cells = dots.reshape(height, down, width, across).transpose(0, 2, 1, 3)
    if unicode:
        codes = (cells * _BRAILLE_BITS).sum(axis=(2, 3)).tolist()
        return ["".join(chr(0x2800 + code) if code else " " for code in row) for row in codes]
    return ["".join(_ASCII_MARKS[code] for code in row) for row in (cells[..., 0] @ np.array([1, 2])).tolist()]


def large_text(text: str) -> list[str]:
    """Digits, "/" and "-", three lines high and four columns each."""
    pixels = [".".join(_GLYPHS[character].split()[row] for character in text) for row in range(5)]
    pixels.append("." * len(pixels[0]))
    blocks = {"..": " ", "#.": "▀", ".#": "▄", "##": "█"}
    return ["".join(blocks[a + b] for a, b in zip(pixels[row], pixels[row + 1], strict=True)) for row in (0, 2, 4)]


def qr_lines(modules: Sequence[Sequence[bool]]) -> list[str]:
    """A QR code in half blocks, two rows to a line. It is black on white whatever the terminal's own colours are."""
    dark = np.pad(np.array(modules, np.int8), ((_QUIET_MODULES, _QUIET_MODULES + 1), (_QUIET_MODULES, _QUIET_MODULES)))
    pairs = (dark[:-1:2] + 2 * dark[1::2]).tolist()
    return [_BLACK_ON_WHITE + "".join(" ▀▄█"[pair] for pair in row) + PLAIN for row in pairs]
