"""The systemd unit that starts the monitor at boot."""

import re
from collections.abc import Sequence

from sphygmo_host.flash.installer.plan import SetupError

DESCRIPTION = "Description=Sphygmo blood-pressure console"
LOGIN_WAS_MASKED = "# The login prompt was masked before setup, so undoing leaves it masked."


def unit_text(command: Sequence[str], user: str, groups: Sequence[str], console: str, baud: int, login: str) -> str:
    """`login` is the unit of the login prompt that would otherwise own the `console`."""
    if re.search(r"""["'\\]""", command[0]):
        raise SetupError(f"systemd cannot start a program whose path has a quote or a backslash: {command[0]}")
    # systemd expands variables in a program's arguments, but not in its path.
    words = [_quote(command[0]), *(_quote(word).replace("$", "$$") for word in command[1:])]
    return f"""[Unit]
{DESCRIPTION}
Conflicts={login}
After={login}
StartLimitIntervalSec=0

[Service]
User={user.replace("%", "%%")}
SupplementaryGroups={" ".join(groups)}
WorkingDirectory=~
Environment=TERM=vt100
ExecStartPre=+/bin/stty -F {console} {baud} sane clocal
ExecStart={" ".join(words)}
TTYPath={console}
StandardInput=tty-force
StandardOutput=tty
StandardError=tty
# A monitor that the wearer has quit stays off. One that fails, or loses its console, starts again.
Restart=on-failure
RestartForceExitStatus=SIGHUP SIGPIPE
RestartSec=3

[Install]
WantedBy=multi-user.target
"""


def login_unit(tty_name: str) -> str:
    escaped = re.sub(r"[^\w:.]", lambda match: f"\\x{ord(match[0]):02x}", tty_name)
    return f"serial-getty@{escaped}.service"


def login_masked_by(unit: str) -> str | None:
    """The login prompt that was masked when this unit was installed, if any."""
    match = re.search(r"^Conflicts=(serial-getty@\S+)$", unit, re.MULTILINE)
    return match[1] if match and LOGIN_WAS_MASKED not in unit else None


def _quote(word: str) -> str:
    """One word of a command line, as systemd.service(5) reads it."""
    if not word.isprintable():
        raise SetupError(f"{word!r} has a character that cannot go into a systemd unit")
    if re.fullmatch(r"[a-z-]+", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
