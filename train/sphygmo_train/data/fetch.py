"""Downloading records of PhysioNet's open sets, with resume and checksums."""

import hashlib
import re
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from tqdm import tqdm

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_train.data.vitaldb_cases import TABLE_NAME, VitalDbCase, read_cases
from sphygmo_train.readers.headers import read_header

SERVER = "https://physionet.org/files"
DATABASES = {
    "mimic": "mimicdb/1.0.0",
    "mimic3": "mimic3wdb/1.0",
    "mimic3-matched": "mimic3wdb-matched/1.0",
    "mimic4": "mimic4wdb/0.1.0",
    "bidmc": "bidmc/1.0.0",
    "vitaldb": "vitaldb/1.0.0",
}
_CHECKSUMS = "SHA256SUMS.txt"
_TIMEOUT_S, _ATTEMPTS, _BLOCK_BYTES = 30, 3, 2**16


class _Absent(InputError):
    """The server answered that it has no such file."""


@dataclass(frozen=True)
class Mirror:
    """One database on a server, and its copy in `folder`."""

    url: str
    folder: Path

    def list_records(self, under: str = "") -> list[str]:
        """The entries of a RECORDS file; those that end in "/" are folders with their own."""
        listing = self._download(_inside(under, "RECORDS"), None)
        return [_inside(under, name) + "/" * name.endswith("/") for name in listing.read_text(errors="replace").split()]

    def fetch(self, record: str) -> int:
        """Get a record with its segments. Gives the number of files that the server has no checksum for."""
        header = _inside("", f"{record}.hea")
        folder, unchecked = str(PurePosixPath(header).parent), self.download([header])
        segments = [_inside(folder, f"{name}.hea") for name in read_header(self.folder / header).segments]
        unchecked += self.download(segments)
        files = {name for part in (header, *segments) for name in read_header(self.folder / part).signal_files}
        return unchecked + self.download(sorted(_inside(folder, name) for name in files))

    def list_cases(self) -> list[VitalDbCase]:
        """VitalDB has no RECORDS file, but a table of its operations."""
        self.download([TABLE_NAME])
        return read_cases(self.folder / TABLE_NAME)

    def download(self, names: list[str]) -> int:
        """Get these files. Gives the number of them that the server has no checksum for."""
        checksums = self._checksums(set(names)) if names else {}
        for name in names:
            self._download(name, checksums.get(name))
        return len(names) - len(checksums)

    def _checksums(self, names: set[str]) -> dict[str, str]:
        """The server's checksums of these files. Its list can have millions of lines, so the rest are not kept."""
        try:
            path = self._download(_CHECKSUMS, None)
        except _Absent:
            return {}
        with path.open(errors="replace") as file:
            lines = (line.split(maxsplit=1) for line in file if " " in line.strip())
            pairs = ((name.strip().lstrip("*").removeprefix("./"), sha256) for sha256, name in lines)
            return {name: sha256.lower() for name, sha256 in pairs if name in names}

    def _download(self, name: str, sha256: str | None) -> Path:
        """Get one file, resuming a broken transfer. It gets its name only once it is whole and checked."""
        path = self.folder / name
        if path.is_file() and (sha256 is None or sha256 == _sha256(path)):
            return path
        partial = path.with_name(path.name + ".partial")
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                self._continue(name, partial)
                break
            except (OSError, HTTPException) as error:
                if attempt == _ATTEMPTS:
                    cause = getattr(error, "reason", error)
                    raise InputError(f"cannot fetch {self.url}/{name}: {cause}; run again to resume") from error
        if sha256 is not None and _sha256(partial) != sha256:
            partial.unlink()
            raise Refusal(f"{name} does not match its checksum, and was not kept; run again")
        return partial.replace(path)

    def _continue(self, name: str, partial: Path) -> None:
        have = partial.stat().st_size if partial.exists() else 0
        request = Request(f"{self.url}/{quote(name)}", headers={"Range": f"bytes={have}-"} if have else {})
        try:
            response = urlopen(request, timeout=_TIMEOUT_S)
        except HTTPError as error:
            if error.code == HTTPStatus.NOT_FOUND:
                raise _Absent(f"the server has no {self.url}/{name}") from error
            if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                partial.unlink()
            raise
        have = have if response.status == HTTPStatus.PARTIAL_CONTENT else 0
        total = have + int(length) if (length := response.headers.get("Content-Length", "")).isdigit() else None
        partial.parent.mkdir(parents=True, exist_ok=True)
        with (
            response,
            partial.open("ab" if have else "wb") as file,
            tqdm(desc=partial.stem, total=total, initial=have, unit="B", unit_scale=True, disable=None) as bar,
        ):
            while block := response.read1(_BLOCK_BYTES):
                bar.update(file.write(block))
        if total is not None and partial.stat().st_size < total:
            raise ConnectionError("the transfer broke off")


def open_mirror(database: str, server: str, cache: Path) -> Mirror:
    if database not in DATABASES:
        raise InputError(f"{database} is not a known set; they are {', '.join(DATABASES)}")
    if not server.startswith(("https://", "http://")):
        raise InputError(f"{server} is not an http or https address")
    return Mirror(f"{server.rstrip('/')}/{DATABASES[database]}", cache / database)


def _inside(folder: str, name: str) -> str:
    """Join a name to a folder. Names come from the server, so one that would lead out of our copy is refused."""
    path = PurePosixPath(folder, name)
    if path.is_absolute() or not all(re.fullmatch(r"\w[\w.+-]*", part) for part in path.parts):
        raise InputError(f"{name!r} is not a usable name for a record or a file")
    return str(path)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
