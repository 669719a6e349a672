"""A wheel of the very code that is running, so that a device gets the same version without a checkout."""

import base64
import hashlib
import io
import zipfile
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

_PACKAGES = ("sphygmo_boards", "sphygmo_edge", "sphygmo_train", "sphygmo_quantize", "sphygmo_host")


def own_wheel() -> tuple[str, bytes]:
    """The wheel's file name and its content."""
    installed = distribution("sphygmo")
    stem = f"sphygmo-{installed.version}"
    files: dict[str, bytes] = {}
    for package in _PACKAGES:
        root = Path(import_module(package).__path__[0])
        paths = (path for path in sorted(root.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
        files |= {f"{package}/{path.relative_to(root).as_posix()}": path.read_bytes() for path in paths}
    files |= {
        f"{stem}.dist-info/{name}": (installed.read_text(name) or "").encode()
        for name in ("METADATA", "WHEEL", "entry_points.txt")
    }
    hashes = {
        name: base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
        for name, data in files.items()
    }
    record = "".join(f"{name},sha256={hashes[name]},{len(data)}\n" for name, data in files.items())
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (
            *files.items(),
            (f"{stem}.dist-info/RECORD", f"{record}{stem}.dist-info/RECORD,,\n".encode()),
        ):
            archive.writestr(name, data)
    return f"{stem}-py3-none-any.whl", content.getvalue()
