"""What the host asks the installer to do, and where things go on the device."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

FORMAT_VERSION = 1
SETUP_FOLDER = "sphygmo-setup"
"""Lies beside setup.sh, and holds the plan, the wheel, and the board and sensor files."""
PLAN_NAME = "plan.json"
INSTALL_FOLDER = ".local/share/sphygmo"
"""Within the user's home. It holds the virtual environment."""


class SetupError(Exception):
    """Setup cannot go on. The message names the cause and the cure."""


@dataclass(frozen=True)
class SetupPlan:
    wheel: str
    extras: list[str]
    console: str
    console_baud: int
    devices: list[str]
    """Those that `config` and `modules` bring into being."""
    config: list[str]
    modules: list[str]
    kernel_consoles: list[str]
    run_flags: list[str]
    record: bool
    models_beside: bool
    """On a card the models lie beside setup.sh. Otherwise they are in the user's state folder."""

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=2) + "\n"

    @classmethod
    def read(cls, path: Path) -> "SetupPlan":
        try:
            fields = json.loads(path.read_bytes())
            if fields.pop("format_version") == FORMAT_VERSION:
                return cls(**fields)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        raise SetupError(f"{path} is missing or damaged; run `sphygmo flash --setup` again")


@dataclass(frozen=True)
class Places:
    """The system's files that setup changes."""

    root: Path
    unit_folder: Path

    @classmethod
    def from_environment(cls) -> "Places":
        """The two variables let a test work on a copy of the system."""
        root = Path(os.environ.get("SPHYGMO_ROOT", "/"))
        return cls(root, Path(os.environ.get("SPHYGMO_UNIT_FOLDER", root / "etc/systemd/system")))

    @property
    def unit(self) -> Path:
        return self.unit_folder / "sphygmo.service"

    @property
    def modules(self) -> Path:
        return self.root / "etc/modules-load.d/sphygmo.conf"

    @property
    def boot(self) -> Path | None:
        """The folder of a Raspberry Pi's config.txt and cmdline.txt. Other computers have none."""
        folders = (self.root / "boot/firmware", self.root / "boot")
        return next((f for f in folders if (f / "config.txt").is_file() and (f / "cmdline.txt").is_file()), None)

    def device(self, path: str) -> Path:
        return self.root / path.lstrip("/")
