"""Editing a Raspberry Pi's config.txt and cmdline.txt, in a way that can be repeated and undone.

All that we add to config.txt lies in one marked block. The block also lists what we took out of cmdline.txt, which
cannot hold comments. So undoing needs no other record, and keeps whatever the user has changed since.
"""

import re
from collections.abc import Sequence

_BEGIN, _END = "# Added by Sphygmo's setup, which can also undo it.", "# End of Sphygmo's lines."
_TAKEN = "# Taken out of cmdline.txt: "
_BLOCK = re.compile(rf"^{re.escape(_BEGIN)}\r?\n.*?^{re.escape(_END)}(\r?\n|\Z)", re.DOTALL | re.MULTILINE)


def edit(config: str, cmdline: str, lines: Sequence[str], kernel_consoles: Sequence[str]) -> tuple[str, str]:
    """The two files with these `lines` in force and without these consoles. With neither, our edits are undone."""
    block = _BLOCK.search(config)
    before, after = (config[: block.start()], config[block.end() :]) if block else (config, "")
    taken_before = re.findall(rf"^{_TAKEN}(\S+)", block[0] if block else "", re.MULTILINE)
    words = [*(word for word in taken_before if word not in cmdline.split()), *cmdline.split()]
    taken = [word for word in words if word.partition(",")[0] in (f"console={name}" for name in kernel_consoles)]
    kept = [word for word in words if word not in taken]
    if kept != cmdline.split():
        cmdline = " ".join(kept) + cmdline[len(cmdline.rstrip()) :]

    needed = [line for line in lines if not _is_in_force(line, before)]
    if needed or taken:
        ours = "\n".join([_BEGIN, "[all]", *needed, *(_TAKEN + word for word in taken), _END, ""])
        before += "" if before.endswith("\n") or not before else "\n"
    else:
        # Lines that the user wrote after our block were for all models, and must stay so.
        ours = "[all]\n" if after.strip() and _last_filter(before) != "[all]" else ""
    return before + ours + after, cmdline


def _last_filter(config: str) -> str:
    """A line such as [pi4] limits the lines after it to one model, until the next [all]."""
    return str(["[all]", *re.findall(r"^\s*(\[.*\])", config, re.MULTILINE)][-1])


def _is_in_force(line: str, config: str) -> bool:
    setting = line.rpartition("=")[0]
    mentions = list(re.finditer(rf"^{re.escape(setting)}=\S*", config, re.MULTILINE))
    return bool(mentions) and mentions[-1][0] == line and _last_filter(config[: mentions[-1].start()]) == "[all]"
