"""Studies of the simulated patient with a PPG and cuff readings, and no arterial line."""

from click.testing import CliRunner

from driving import write_record
from patient import true_pressure_mmhg
from sphygmo_host.cli import sphygmo


def run(*words):
    """Run a command in this process, which saves starting one. Its errors are raised."""
    return CliRunner().invoke(sphygmo, list(map(str, words)), standalone_mode=False, catch_exceptions=False)


def write_visit(folder, name, roles, seconds=130, offset_mmhg=0):
    """`roles` gives each cuff reading's role by its time. A reading is the true pressure in the middle of its 30 s."""
    write_record(folder, seconds, names=("PLETH",), name=name)
    rows = ["t_s,sbp_mmhg,dbp_mmhg,role"]
    for t_s, role in roles.items():
        sbp_mmhg, dbp_mmhg = true_pressure_mmhg(t_s - 15)
        rows.append(f"{t_s},{sbp_mmhg + offset_mmhg:.1f},{dbp_mmhg:.1f},{role}")
    (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")


def write_study(folder, people, split="test"):
    """One visit of five minutes for each person, with a calibration and then a check every 30 s."""
    rows = ["record,set,person,split"]
    for number in range(1, people + 1):
        roles = {40: "calibrate"} | dict.fromkeys(range(70, 300, 30), "check")
        write_visit(folder, f"p{number}", roles, seconds=300, offset_mmhg=5 * number)
        rows.append(f"p{number},mine,p{number},{split}")
    (folder / "index.csv").write_text("\n".join(rows) + "\n")
    return folder / "index.csv"
