"""Writing constants as C."""

import textwrap
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

_ALIGNED = """#if defined(__GNUC__)
#define SPHYGMO_ALIGNED __attribute__((aligned(16)))
#else
#define SPHYGMO_ALIGNED _Alignas(16)
#endif
"""


class CSource:
    """One .c file of static arrays. Each method adds an array, and gives the name by which a later one refers to it."""

    def __init__(self) -> None:
        self._parts = ['/* Written by `sphygmo export`. sphygmo_model.h explains it. */\n#include "sphygmo_model.h"\n']
        self._names: list[str] = []

    def numbers(self, c_type: str, name: str, values: ArrayLike) -> str:
        text = textwrap.fill(", ".join(map(str, np.ravel(values).tolist())), 116, break_on_hyphens=False)
        return self._add(f"const {c_type}", name, text)

    def aligned_bytes(self, name: str, content: bytes) -> str:
        if _ALIGNED not in self._parts:
            self._parts.append(_ALIGNED)
        lines = ("0x" + content[i : i + 16].hex(" ").replace(" ", ", 0x") for i in range(0, len(content), 16))
        return self._add("SPHYGMO_ALIGNED const unsigned char", name, ",\n".join(lines))

    def long_text(self, name: str, text: str) -> str:
        """ASCII text that may be longer than a string literal is allowed to be."""
        return self.numbers("char", name, [*text.encode("ascii"), 0])

    def table(self, c_type: str, name: str, rows: Iterable[str]) -> str:
        return self._add(f"const {c_type}", name, ",\n".join(rows))

    def finish(self, c_type: str, name: str, *fields: object) -> str:
        """The file's text, which ends with its one public constant."""
        body = textwrap.indent(",\n".join(map(_literal, fields)), "    ")
        return "\n".join([*self._parts, f"const {c_type} {name} = {{\n{body}\n}};\n"])

    def _add(self, c_type: str, name: str, body: str) -> str:
        if not body:
            return "NULL"
        self._names.append(name)
        name = f"{name}_{self._names.count(name) - 1}"
        self._parts.append(f"static {c_type} {name}[] = {{\n{textwrap.indent(body, '    ')}\n}};\n")
        return name


def struct(*fields: object) -> str:
    """A field that is a `str` is C already, so text must go through `quoted`."""
    return "{" + ", ".join(map(_literal, fields)) + "}"


def quoted(text: str | None) -> str:
    """A string literal. All but plain characters are escaped, so that no name can end it or form a trigraph."""
    plain = (
        chr(b) if b < 128 and (chr(b).isalnum() or chr(b) in " _-.:,") else f"\\{b:03o}" for b in (text or "").encode()
    )
    return f'"{"".join(plain)}"'


def _literal(field: object) -> str:
    if isinstance(field, float):
        return f"{field:.8e}f"
    return str(int(field) if isinstance(field, bool) else field)
