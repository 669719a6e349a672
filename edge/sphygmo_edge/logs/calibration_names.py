"""The names that people and cuffs' apps give to the columns of a table of cuff readings."""

import re
from collections.abc import Sequence

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.layout import CalibrationColumns
from sphygmo_edge.logs.lines import normal_name
from sphygmo_edge.logs.units import seconds_per_unit

ELAPSED = {1.0: "t_s", 1e-3: "t_ms", 60.0: "t_min"}
"""Our names for a time that is counted in a unit, by the seconds in that unit."""
TIMES = (*ELAPSED.values(), "time")
SYSTOLIC, DIASTOLIC = ("sbp_mmhg", "sbp_kpa"), ("dbp_mmhg", "dbp_kpa")
_UNIT = "(_?mm_?hg|_?kpa)?"
_DATE = "date|datum|data|dato|fecha|päivämäärä|pvm|dátum|tarih|дата|日期|日付|測定日|날짜"
_TIME = (
    "time|zeit|uhrzeit|tid|tidspunkt|klokkeslett|tijd|heure|hora|ora|orario|aika|czas|godzina|čas|idő|saat|время"
    "|时间|時間|時刻|시간"
)
_PATTERNS = {
    "sbp": (
        rf"(sbp|systolic){_UNIT}",
        r"(.*_)?(s[yi]s?t[oó]l|szisztol|систол|skurczow|bovendruk|yläpaine).*|.*(收缩压|收縮壓|収縮期|最高血圧|수축기).*",
        rf"(sys|sis|pas){_UNIT}",
    ),
    "dbp": (
        rf"(dbp|diastolic){_UNIT}",
        r"(.*_)?(di[y]?asz?t[oó]l|диастол|rozkurczow|onderdruk|alapaine).*|.*(舒张压|舒張壓|拡張期|最低血圧|이완기).*",
        rf"(dia|pad){_UNIT}",
    ),
    "time": (
        rf"(t|time)_(s|ms|min)|elapsed|(measurement_)?({_TIME})|timestamp|({_DATE})_?(and_|und_|y_|et_|e_)?({_TIME})",
        r"(timestamp|time|date)?_?(unix|epoch)_?(time)?_?(s|ms)?|timestamp_?(s|ms)|測定日時|日時",
    ),
    "date": (rf"(measurement_)?({_DATE})",),
}
"""For each column, patterns of its whole name. A later pattern counts only if no name fits an earlier one."""


def own_names(names: Sequence[str], stated: CalibrationColumns) -> list[str]:
    """A header's `names`, with ours in the place of those that are known or `stated`.

    Without a column of times, the dates must hold the time too.
    """
    places = {column: _places(names, column, getattr(stated, column)) for column in _PATTERNS}
    if not places["time"] and stated.time is None:
        places["time"], places["date"] = places["date"], []
    ours = [f"other_{name}" if name in (*TIMES, *SYSTOLIC, *DIASTOLIC, "date") else name for name in names]
    for i in places["date"][:1]:
        ours[i] = "date"
    for i in places["time"]:
        ours[i] = ELAPSED.get(1.0 if names[i] == "elapsed" else seconds_per_unit(names[i]) or 0, "time")
    for column in ("sbp", "dbp"):
        for i in places[column]:
            ours[i] = f"{column}_{(stated.unit or ('kpa' if 'kpa' in names[i] else 'mmhg')).lower()}"
    if places["sbp"] and places["dbp"] and stated.date is not None and not _places(names, "date", stated.date):
        raise InputError(f"it has no column {stated.date}, which the layout gives as the date")
    return ours


def _places(names: Sequence[str], column: str, stated: str | None) -> list[int]:
    patterns = _PATTERNS[column] if stated is None else [re.escape(normal_name(stated))]
    found = ([i for i, name in enumerate(names) if re.fullmatch(pattern, name[:100])] for pattern in patterns)
    return next(filter(None, found), [])
