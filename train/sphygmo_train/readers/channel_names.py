"""The signals among the named channels of a WFDB record or an EDF file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphygmo_edge.channels import MIN_RATE_HZ, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.columns import is_usable, plan_columns
from sphygmo_edge.logs.lines import normal_name
from sphygmo_edge.logs.plan import SURE_QUALITY
from sphygmo_edge.logs.regridding import Pace
from sphygmo_edge.logs.roles import (
    ACC_ROLES,
    PPG_ROLES,
    Hints,
    hinted_roles,
    list_names,
    polarity_of_name,
    role_of_name,
)
from sphygmo_edge.logs.sampling import Candidate
from sphygmo_edge.logs.side_signals import accelerometer_g_per_unit
from sphygmo_edge.logs.units import g_per_unit, mmhg_per_unit
from sphygmo_edge.signals.channel_detection import SOME_QUALITY
from sphygmo_train.readers.signal_file import ARTERIAL, INVERTED_PPG, Floats, SignalFile

_LEADS = ("II", "MLII", "ECG", "EKG", "I", "III", "V", "AVF", "AVL", "AVR", "MCL")
_PRESSURES = ("ABP", "ART", "BP")
"""In both, the preferred name comes first."""
_JUDGED_S, _MOST_TRIED = 30, 8
PEEKED_S = 600


@dataclass(frozen=True)
class FileChannel:
    """One channel of the file."""

    name: str
    unit: str
    rate_hz: float
    peek: Callable[[], Floats]
    """Reads its first `PEEKED_S` seconds."""


@dataclass(frozen=True)
class Selection:
    places: dict[str, int]
    """By role, the channel's place in the file."""
    inverted: bool
    g_per_unit: float
    notes: list[str]

    def factor(self, role: str, unit: str | None) -> float:
        """What turns a channel's values into mmHg or g. Other signals keep their unit."""
        return (mmhg_per_unit(unit or "") or 1) if role == ARTERIAL else self.g_per_unit if role in ACC_ROLES else 1

    def finish(self, file: SignalFile) -> SignalFile:
        file.notes.extend(self.notes)
        return replace(
            file, channels=[replace(c, inverted=self.inverted and c.signal == Signal.PPG) for c in file.channels]
        )


def select_channels(file_channels: Sequence[FileChannel], hints: Hints) -> Selection:
    """A monitor's PLETH is taken as it is. Among other optical channels the pulses decide, as in a log."""
    names = [file_channel.name for file_channel in file_channels]
    hinted = hinted_roles(names, hints)
    roles = [hinted.get(i, role_of_name(normal_name(name.split(",")[0]))) for i, name in enumerate(names)]
    keys = ["" if i in hinted else _key(name) for i, name in enumerate(names)]
    # A channel such as PULSE or ECG_HR may be a monitor's reading of once a second, rather than a waveform.
    waves = [i for i, file_channel in enumerate(file_channels) if file_channel.rate_hz >= MIN_RATE_HZ]
    places: dict[str, int] = {}
    for role, preferred in {"ecg": _LEADS, ARTERIAL: _PRESSURES, **dict.fromkeys(ACC_ROLES, ())}.items():
        found = [i for i in hinted if hinted[i] == role] + [keys.index(key) for key in preferred if key in keys]
        if found := found + [i for i in waves if roles[i] == role != ARTERIAL]:
            places[role] = found[0]
    notes, inverted = [], bool(hints.inverted)
    optical = [i for i in hinted if hinted[i] in PPG_ROLES]
    optical = optical or [i for i, role in enumerate(roles) if role in PPG_ROLES and (i in waves or keys[i] == "PLETH")]
    # Our own export holds the raw counts beside an upright copy of them.
    optical = [i for i in optical if names[i] == INVERTED_PPG] or optical
    if monitors := [i for i in optical if normal_name(names[i]) == "pleth"]:
        places["ppg"] = monitors[0]
    elif optical:
        sources = [
            Candidate(i, names[i], roles[i], True, Pace(file_channels[i].rate_hz), None) for i in optical[:_MOST_TRIED]
        ]
        source, inverted = _best_pulses(list(filter(is_usable, sources)), file_channels, hints) or (
            sources[0],
            inverted,
        )
        places["ppg"] = source.index
        notes.append(f"PPG is channel {list_names([source.name])}, {'upside down' if inverted else 'upright'}")
    if not places.keys() & {"ppg", "ecg", ARTERIAL}:
        raise InputError(
            f"none of its channels ({list_names(names)}) is named as a PPG or an ECG; name one with --ppg or --ecg"
        )
    axes = [file_channels[places[role]] for role in ACC_ROLES if role in places]
    if (factor := _g_per_unit(axes)) is None:
        places = {role: place for role, place in places.items() if role not in ACC_ROLES}
    if factor is None and ACC_ROLES[0] in roles:
        notes.append(f"the accelerometer is left out: it needs three axes, a known unit and {MIN_RATE_HZ} Hz or more")
    if "ppg" not in places and len(file_channels) > len(places):
        notes.append(f"none of the channels ({list_names(names)}) is named as a PPG; if one is, give --ppg NAME")
    return Selection(places, inverted, factor or 1, notes)


def _key(name: str) -> str:
    """ "ECG II" goes by its lead. Numbers, as in "V5" and "ECG 1", do not count."""
    words: list[str] = re.findall(r"[A-Z]+", name.split(",")[0].upper()) or [""]
    if len(words) == 1 or (words[0] == "ECG" and words[-1] in _LEADS):
        return words[-1]
    return words[0] if words[0] in ("ECG", "EKG") else ""


def _best_pulses(
    sources: Sequence[Candidate], file_channels: Sequence[FileChannel], hints: Hints
) -> tuple[Candidate, bool] | None:
    """The channel and its polarity, from the best of a few stretches. `None` if there is no usable channel."""
    if not sources:
        return None
    peeks = {source.index: file_channels[source.index].peek() for source in sources}
    plans = []
    for start_s in range(0, PEEKED_S, 2 * _JUDGED_S):
        spans = {
            s.index: slice(round(start_s * s.pace.rate_hz), round((start_s + _JUDGED_S) * s.pace.rate_hz))
            for s in sources
        }
        plans.append(plan_columns(sources, {i: peeks[i][span] for i, span in spans.items()}, hints))
        if plans[-1].quality >= SURE_QUALITY:
            break
    best = max(plans, key=lambda plan: plan.quality)
    ppg = best.columns[0]
    is_stated = bool(hints.inverted or polarity_of_name(ppg.source.name))
    return ppg.source, ppg.inverted and (best.quality >= SOME_QUALITY or is_stated)


def _g_per_unit(axes: Sequence[FileChannel]) -> float | None:
    if len(axes) != len(ACC_ROLES):
        return None
    if stated := g_per_unit(axes[0].unit):
        return stated
    peeks = [axis.peek() for axis in axes]
    return accelerometer_g_per_unit(np.column_stack([peek[: min(map(len, peeks))] for peek in peeks]), named=True)
