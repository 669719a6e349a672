"""Lines in which each value has a label: "IR=120251", "R[90117] IR[120251]", a JSON object, or ">red:90117"."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from sphygmo_edge.logs.lines import normal_name
from sphygmo_edge.logs.roles import SIGNAL_ROLES, role_of_name
from sphygmo_edge.logs.units import UNITS

_MARKED = re.compile(r"""(?<![\w-])[^\W\d][\w()/%^]{0,40}[\])"']?\s{0,8}[:=\[][\s"'\[(]{0,8}(?:[-−+]?\.?\d|nan)""")
_TOKEN = re.compile(
    r"(?P<value>(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?(?:z|[+-]\d\d:?\d\d)?"
    r"|[-−+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|(?:nan|null|none|true|false)\b)"
    rf"(?: ?(?P<unit>m/s\^?[2²]|{UNITS})(?=\s*(?:$|[,;|\]}}\"']|\s[^\W\d])))?"
    r"|(?P<word>[^\W\d](?:\w|\^\d)*)",
    re.IGNORECASE,
)
_ESCAPES = re.compile(r"\x1b\[[\d;]*m|\\[rn]|^b(?=['\"])")
_TIME_WORDS = ("t", "ts", "time", "timestamp")
_READ_CHARACTERS, _MOST_WORDS = 2000, 6
_label = lru_cache(maxsize=256)(normal_name)


def tidy(line: str) -> str:
    """Without a terminal's colours, and without the marks with which Python prints bytes."""
    return _ESCAPES.sub("", line)


def are_labelled(lines: Sequence[str]) -> bool:
    """Whether most lines have a label with a colon, an equals sign or a bracket, or name one of several signals."""
    filled = [line[:_READ_CHARACTERS] for line in lines if re.search(r"\d", line)][-100:]
    if 2 * sum(bool(_MARKED.search(line)) for line in filled) > len(filled):
        return True
    words = Counter(word for line in filled for word in set(re.findall(r"[a-z]\w*", line.lower())))
    return sum(count > 5 and role_of_name(word) in SIGNAL_ROLES for word, count in words.items()) >= 2


def labelled_cells(line: str) -> dict[str, str]:
    """The values of a line by their labels. A label is all the words since the value before, and then the unit.

    A value without words goes on with the label before it, so "acc: 1, 2" has the labels acc and acc_2.
    """
    cells: dict[str, str] = {}
    repeats: dict[str, int] = {}
    words: list[str] = []
    stem = ""
    for value, unit, word in _TOKEN.findall(line[:_READ_CHARACTERS]):
        if word:
            words.append(word)
            continue
        if words and words[-1].lower() in _TIME_WORDS:
            # In {"type": "ppg", "t": 5, "value": 7}, the type belongs to the value and not to the time.
            stem = words.pop().lower()
        elif words:
            stem, words = _label("_".join(words[-_MOST_WORDS:])), []
        label = _label(f"{stem}_{unit}") if unit else stem
        repeats[label] = repeats.get(label, 0) + 1
        cells[label if repeats[label] == 1 else f"{label}_{repeats[label]}"] = value
    return cells
