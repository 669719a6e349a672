"""Made-up readings, told to the history as a running instrument would tell them, on a clock of our own."""

from datetime import datetime, timedelta, timezone

from sphygmo_edge import Reading, Status
from sphygmo_edge.device.hooks import CuffReading, Hooks
from sphygmo_edge.history.keeper import Keeper
from sphygmo_edge.history.store import KEPT_SECONDS, Store

ZONE = timezone(timedelta(hours=1))
START = datetime(2026, 3, 2, 8, 0, tzinfo=ZONE)


class SetClock:
    def __init__(self, start=START):
        self.elapsed_s, self.start_unix_s, self.known = 0.0, start.timestamp(), True

    def steady_s(self):
        return 50 + self.elapsed_s

    def unix_s(self):
        return self.start_unix_s + self.elapsed_s

    def is_set(self):
        return self.known

    def time(self):
        return datetime.fromtimestamp(self.unix_s(), ZONE).isoformat(timespec="milliseconds") if self.known else None


def pressure_fields(sbp_mmhg, dbp_mmhg, margin_mmhg=10):
    fields = {"sbp_mmhg": sbp_mmhg, "dbp_mmhg": dbp_mmhg, "map_mmhg": (sbp_mmhg + 2 * dbp_mmhg) / 3}
    fields |= {"sbp_low_mmhg": sbp_mmhg - margin_mmhg, "sbp_high_mmhg": sbp_mmhg + margin_mmhg}
    fields |= {"dbp_low_mmhg": dbp_mmhg - 0.6 * margin_mmhg, "dbp_high_mmhg": dbp_mmhg + 0.6 * margin_mmhg}
    return {name: round(float(mmhg), 1) for name, mmhg in fields.items()} | {"status": Status.OK}


class Run:
    """One start of the program. Leaving its block commits and closes the history."""

    def __init__(self, folder, start=START, kept_seconds=KEPT_SECONDS):
        self.clock = SetClock(start)
        self.hooks, self.store = Hooks(clock=self.clock), Store(folder, kept_seconds)
        self.keeper = Keeper(self.hooks, self.store)
        self.keeper.commit()
        self.t_s, self.cuff_t_s = 0.0, None

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.keeper.commit()
        self.store.close()

    def second(self, **fields):
        self.t_s += 1
        self.clock.elapsed_s += 1
        age_s = None if self.cuff_t_s is None else self.t_s - self.cuff_t_s
        usual = {"model": "tracker", "pulse_bpm": 70.0, "calibration_age_s": age_s, "time": self.clock.time()}
        reading = Reading(t_s=self.t_s, **usual | fields)
        self.keeper.hear(reading)
        return reading

    def seconds(self, count, sbp_mmhg=120, dbp_mmhg=80):
        return [self.second(**pressure_fields(sbp_mmhg, dbp_mmhg)) for _ in range(count)]

    def cuff(self, sbp_mmhg, dbp_mmhg, source="hub"):
        self.cuff_t_s = self.t_s
        self.keeper.hear(CuffReading(self.clock.time(), self.t_s, sbp_mmhg, dbp_mmhg, source))
