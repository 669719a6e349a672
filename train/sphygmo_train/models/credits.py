"""Whom a model's card credits for the data that it was trained on."""

from collections.abc import Iterable

_PUBLIC_SETS = {
    "mimic": "the MIMIC Database (Moody and Mark 1996)",
    "mimic2": "MIMIC-II as extracted by Kachuee et al. 2015 (UCI Cuff-Less Blood Pressure Estimation)",
    "mimic3": "the MIMIC-III Waveform Database (Moody et al. 2020)",
    "mimic3-matched": "the MIMIC-III Waveform Database Matched Subset (Moody et al. 2020)",
    "mimic4": "the MIMIC-IV Waveform Database (Moody et al. 2022)",
    "bidmc": "the BIDMC PPG and Respiration Dataset (Pimentel et al. 2017)",
    "vitaldb": "VitalDB (Lee et al. 2022; CC BY 4.0 from PhysioNet, CC BY-NC-SA 4.0 from its own site)",
    "pulsedb": "PulseDB (Wang et al. 2023)",
    "queensland": "the University of Queensland Vital Signs Dataset (Liu et al. 2012)",
    "alarms": "the PhysioNet Challenge 2015 (Clifford et al. 2015)",
}


def credit_for(set_names: Iterable[str], own_credit: str = "") -> str:
    """A credit for exactly these sets, going by their names in the index.

    Sets that are not public ones get `own_credit`, or are just named if that is empty.
    """
    names = sorted(set(set_names))
    credits = [_PUBLIC_SETS[name] for name in names if name in _PUBLIC_SETS]
    if others := [name for name in names if name not in _PUBLIC_SETS]:
        credits.append(own_credit or f"the trainer's own records (set {', '.join(map(repr, others))})")
    return "; ".join(credits)
