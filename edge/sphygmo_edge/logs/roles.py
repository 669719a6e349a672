"""What a column's name suggests that it holds, and what the user says that it holds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.layout import Layout, Role
from sphygmo_edge.logs.lines import normal_name

TIME, SKIP, OTHER = "time", "skip", "other"
"""A column to `SKIP` is never used. An `OTHER` one is probably no PPG, but is tried if nothing else has pulses."""
PPG_ROLES = ("ir", "ppg", "red")
ACC_ROLES = tuple(signal.value for signal in ACC_SIGNALS)
SIGNAL_ROLES = (*PPG_ROLES, "ecg", *ACC_ROLES)
_HINTED_ROLES = (TIME, *get_args(Role))
_LIGHT = r"(^|_|raw|led|ppg|avg){}(_|$|\d|val|led|raw|data|buf|count|sig|read|sampl|filt|ac|dc)"
"""A colour as a word of its own, or joined to another as in irValue and rawRed."""
_AXIS = (
    r"acc[a-z]*(_[a-z0-9]+)*?_?{0}(_|$)|(^|_){0}_?(axis_)?acc"  # accel_x, x_acc
    r"|^a?_?{0}(_(axis|g|mg|m_s_?2|raw))?$"  # ax, x_mg
    r"|^acc(el|eleration|elerometer)?{1}$"  # acc_2, the second value after the label acc
)
_PATTERNS = {
    TIME: r"^t$|^ts$|(^|_)t_?(m|u|n)?s(ec)?($|_)|time|tempo|zeit|temps($|_)|tiempo|millis|micros|clock|^(m|u|n)?s$|^sec"
    r"|elapsed|epoch|unix|(^|_)ticks?($|_)|^date|^min$",
    SKIP: r"^skip$|gyr|^mag|^g_?[xyz](_|$)|^tag",
    **{role: _AXIS.format(role[-1], number) for role, number in zip(ACC_ROLES, ("(_1)?", "_2", "_3"), strict=True)},
    "ecg": r"ecg|ekg|^(lead_?)?(ii|mlii)(_mv)?$",
    OTHER: r"^sample|^index$|^idx$|^n$|^n?seq|spo2|bpm|resp|^temp|ambient|batt|(to|_)hr($|_)|heart_?rate|pulse_?rate"
    r"|(^|_)(eda|gsr|sbp|dbp|sys|dia|systolic|diastolic|nibp|map|ibi|status|quality|blue|b)($|_)",
    "ir": _LIGHT.format("n?ir") + r"|infra",
    "red": _LIGHT.format("red") + r"|^r$",
    "ppg": r"ppg|pleth|bvp|green|^g$|pulse|blood_volume",
    "abp": r"(^|_)(abp|art)(_|$|\d|erial)",
    "cuff": r"cuff|press(ure|ion|_|$)|druck|mm_?hg|[kh]pa($|_)|h2o|mbar|(^|_)(psi|pa|torr)$",
}
"""The first that matches counts."""


@dataclass(frozen=True)
class Hints:
    """What the user says of a file, where the file does not show it."""

    rate_hz: float | None = None
    columns: tuple[str, ...] | None = None
    inverted: bool | None = None
    ppg_name: str | None = None
    ecg_name: str | None = None
    mmhg_per_unit: float | None = None
    """The scale of a cuff's pressure, with `zero` as the value of a slack cuff."""
    zero: float = 0.0
    layout: Layout | None = None

    def __post_init__(self) -> None:
        for name in self.columns or ():
            if name not in _HINTED_ROLES:
                raise InputError(f"--columns takes the names {', '.join(_HINTED_ROLES)}; not {name!r}")


@lru_cache(maxsize=1024)
def role_of_name(name: str) -> str | None:
    """`name` is as `normal_name` gives it."""
    role = next((role for role, pattern in _PATTERNS.items() if re.search(pattern, name[:100])), None)
    if role in (None, OTHER) and re.search(r"(^|_)acc", name):
        return SKIP
    return role


def hinted_roles(names: Sequence[str], hints: Hints, times: Sequence[int] = ()) -> dict[int, str]:
    """The roles that the user gave, by column. `--columns` names every column, or every one but those in `times`."""
    roles: dict[int, str] = {}
    if hints.columns is not None:
        places = [i for i in range(len(names)) if i not in times or len(hints.columns) == len(names)]
        if len(hints.columns) != len(places):
            raise InputError(
                f"--columns names {len(hints.columns)} columns, and there are {len(names)}; call an unused one skip"
            )
        roles = dict(zip(places, hints.columns, strict=True))
    for role, wanted in (("ppg", hints.ppg_name), ("ecg", hints.ecg_name)):
        if wanted is not None:
            roles[_place_of(wanted, names, f"--{role}")] = role
    return roles


def column_roles(
    names: Sequence[str], hints: Hints, times: Sequence[int], stated: Mapping[int, str]
) -> dict[int, tuple[str | None, bool]]:
    """The columns that may hold a signal, each with its role and whether that was given rather than only suggested.

    The user's flags come first, then what a layout has `stated`, and then the names.
    """
    hinted, roles = hinted_roles(names, hints, times), {}
    for index, name in enumerate(names):
        role = hinted.get(index) or stated.get(index) or role_of_name(name)
        outranked = index not in hinted and (
            (role == "ecg" and hints.ecg_name is not None) or (role in PPG_ROLES and hints.ppg_name is not None)
        )
        if index not in times and role != SKIP and not outranked:
            # An accelerometer that is too slow is left out, and is no reason to refuse a maker's file.
            roles[index] = role, index in hinted or (index in stated and role not in ACC_ROLES)
    return roles


def polarity_of_name(name: str) -> bool | None:
    """Whether a name such as ppg_inverted or ppg_upright says that the pulses point down. `None` if it does not say."""
    return {"inverted": True, "upright": False}.get(normal_name(name).rpartition("_")[2])


def _place_of(wanted: str, names: Sequence[str], flag: str) -> int:
    """By its whole name, by its number from 1, or by its name without the unit."""
    plain, name = list(map(normal_name, names)), normal_name(wanted)
    places = [i for i, other in enumerate(plain) if other == name]
    places += [i for i in range(len(names)) if str(i + 1) == name]
    places += [i for i, other in enumerate(plain) if other.startswith(f"{name}_")]
    if not places:
        raise InputError(f"{flag} {wanted} names none of its channels, which are {list_names(names)}")
    return places[0]


def column_label(index: int, name: str) -> str:
    return f"column {index + 1}" + (f" ({name[:40]})" if name else "")


def list_names(names: Sequence[str]) -> str:
    """For a message. A channel without a name goes by its number."""
    shown = ["".join(filter(str.isprintable, name))[:40] or str(i) for i, name in enumerate(names[:40], start=1)]
    return ", ".join(shown) + (", and more" if len(names) > len(shown) else "")
