"""Shows that the tests of the cuff's safety code would notice a mistake in it.

It makes one small change at a time (a mutant), in memory, and runs the tests on it. A mutant that passes them all has
survived, and is printed. Those that change no behaviour are listed, under their reasons, in mutate_cuff.toml.

    python benchmarks/mutate_cuff.py [FILE NAME ...]
"""

import ast
import os
import re
import signal
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
_CPU_LIMIT_S, _WALL_LIMIT_S = 4, 40
"""A test that takes longer than this is in an endless loop."""
_SWAPS: dict[type, list[type]] = {
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
}


@dataclass(frozen=True)
class Mutant:
    name: str
    line: int
    source: str


def variants(node: ast.AST) -> Iterator[ast.AST]:
    """What a slip of the hand could have put in place of this node."""
    match node:
        case ast.Expr(ast.Call()) | ast.Assign() | ast.AugAssign() | ast.Raise() | ast.Break() | ast.Return(None):
            yield ast.Pass()
        case ast.BoolOp(operator, values):
            for i in range(len(values)):
                rest = values[:i] + values[i + 1 :]
                yield ast.BoolOp(operator, rest) if len(rest) > 1 else rest[0]
        case ast.Compare(left, operators, rights):
            yield from (ast.Constant(True), ast.Constant(False))
            for i, old in enumerate(operators):
                for new in _SWAPS.get(type(old), []):
                    yield ast.Compare(left, [*operators[:i], new(), *operators[i + 1 :]], rights)
        case ast.BinOp(left, old_operator, right):
            yield from (ast.BinOp(left, new(), right) for new in _SWAPS.get(type(old_operator), []))
        case ast.IfExp(_, body, otherwise):
            yield from (body, otherwise)
        case ast.UnaryOp(ast.Not() | ast.USub(), operand):
            yield operand
        case ast.Call(ast.Name("min" | "max" | "abs"), arguments):
            yield from arguments
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(int(value) | float(value)):
            yield ast.Constant(value + max(1, value // 10))


def mutants(path: Path, functions: list[str]) -> Iterator[Mutant]:
    """With `functions`, only those are changed. Text for the wearer and annotations are left alone."""
    tree = ast.parse(path.read_text())

    def visit(parent: ast.AST, function: str) -> Iterator[Mutant]:
        for field, value in ast.iter_fields(parent):
            for i, node in enumerate(value if isinstance(value, list) else [value]):
                if not isinstance(node, ast.AST) or isinstance(node, ast.JoinedStr) or field == "annotation":
                    continue
                bare = isinstance(node, ast.Constant)  # A number alone would not say where it is.
                for variant in variants(node) if function in functions or not functions else ():
                    changed = [*value[:i], variant, *value[i + 1 :]] if isinstance(value, list) else variant
                    setattr(parent, field, changed)
                    source, after = ast.unparse(tree), ast.unparse(parent if bare else variant)
                    setattr(parent, field, value)
                    name = f"{path.name} {function}: {ast.unparse(parent if bare else node)} -> {after}"
                    yield Mutant(name, getattr(node, "lineno", 0), source)
                yield from visit(node, node.name if isinstance(node, ast.FunctionDef) else function)

    return visit(tree, "top")


def install(path: Path, source: str) -> None:
    """Make the tests, which are already imported, use this source in place of the file's."""
    if "firmware" in path.parts:
        rig: Any = sys.modules["hub_rig"]
        compiled, code = rig.compiled, rig.compile_source(source, path)

        def compiled_or_mutant(wanted: Path) -> CodeType:
            return code if wanted.name == path.name and "firmware" in wanted.parts else compiled(wanted)  # type: ignore[no-any-return]

        rig.compiled = compiled_or_mutant
        return
    module = sys.modules[".".join(path.relative_to(ROOT).with_suffix("").parts[1:])]
    before = dict(vars(module))
    for name in before:
        if not name.startswith("__"):
            delattr(module, name)
    exec(compile(source, path, "exec"), vars(module))
    for other in list(sys.modules.values()):
        if str(getattr(other, "__file__", "")).startswith(str(ROOT)):
            for name in vars(other).keys() & before.keys():
                if other is not module and not name.startswith("__") and vars(other)[name] is before[name]:
                    setattr(other, name, getattr(module, name))


def first_failure(path: Path, source: str, tests: list[pytest.Item]) -> int | None:
    """Run the tests in a child process, and return the place of the one that failed. A crash or a hang counts too."""
    if (child := os.fork()) == 0:
        place = 0
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            install(path, source)
            for place, test in enumerate(tests):  # noqa: B007
                signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_LIMIT_S)
                signal.setitimer(signal.ITIMER_REAL, _WALL_LIMIT_S)
                if any(report.failed for report in runtestprotocol(test, log=False)):
                    break
            else:
                place = -1
        finally:
            os._exit(min(place + 1, 255))
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return max(code - 1, 0) if code else None


class Mutator:
    """A pytest plugin, which takes over once the tests are collected."""

    def __init__(self, targets: list[dict[str, Any]]) -> None:
        self.targets = targets
        self.counts = Counter[str]()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for target in self.targets:
            path, counts = ROOT / target["file"], Counter[str]()
            tests = [test for name in target["tests"] for test in session.items if test.path == ROOT / name]
            if not tests or first_failure(path, path.read_text(), tests) is not None:
                pytest.exit(f"the tests of {path.name} do not pass without a mutant")
            for mutant in mutants(path, target.get("functions", [])):
                if not re.search(target.get("matching", ""), mutant.name.partition(": ")[2]):
                    continue
                if (place := first_failure(path, mutant.source, tests)) is not None:
                    counts["caught"] += 1
                    tests.insert(0, tests.pop(place))  # It is the likeliest to catch the next one too.
                elif any(mutant.name in names for names in SETTINGS["equivalent"].values()):
                    counts["equivalent"] += 1
                else:
                    counts["survived"] += 1
                    print(f"survived at line {mutant.line}: {mutant.name}", flush=True)
            print(f"{target['file']}: {dict(counts)}", flush=True)
            self.counts += counts
        return True


def main() -> int:
    targets = [target for target in SETTINGS["target"] if Path(target["file"]).name in sys.argv[1:] or not sys.argv[1:]]
    mutator, tests = Mutator(targets), {str(ROOT / name) for target in targets for name in target["tests"]}
    code = pytest.main(
        ["--quiet", "--tb=no", "--capture=no", "--assert=plain", "-k", "not whatever_happens", *sorted(tests)],
        [mutator],
    )
    print(f"In all: {dict(mutator.counts)}")
    return int(bool(code or mutator.counts["survived"]))


if __name__ == "__main__":
    sys.exit(main())
