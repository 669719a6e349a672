"""Line charts and large digits from characters: braille and half blocks, or ASCII."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_BRAILLE_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_ASCII_MARKS = " '.|"
"""By which halves of the cell are lit: none, top, bottom, both."""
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
