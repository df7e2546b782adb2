"""Holds the source to the import table in docs/working-on-it.md."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "configs": (),
    "estimator": ("estimator",),
    # Beside the sample type, drivers need the error type and the machine's pole pairs.
    "drivers": (
        "drivers",
        "estimator.model.samples",
        "estimator.errors",
        "estimator.model.machine",
    ),
    "service": ("service", "drivers", "estimator", "configs"),
    "hil": ("hil", "service", "drivers", "estimator", "configs"),
}
NOT_IN_ESTIMATOR = {"socket", "zmq", "subprocess", "multiprocessing", "sqlite3", "datetime"}


def imports(path: Path) -> Iterator[tuple[int, bool, str]]:
    """Each import's line, whether it is relative, and its dotted name."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, False, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            for alias in node.names:
                name = ".".join(filter(None, (*base, node.module, alias.name)))
                yield node.lineno, node.level > 0, name


def breaches() -> Iterator[str]:
    for folder, allowed in MAY_IMPORT.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            for line, relative, name in imports(path):
                if relative:
                    refused = not any(f"{name}.".startswith(f"{one}.") for one in allowed)
                else:
                    top = name.split(".")[0]
                    refused = top == "turnwatch" or (
                        folder == "estimator" and top in NOT_IN_ESTIMATOR
                    )
                if refused:
                    yield f"{path.relative_to(ROOT)}:{line}: {folder} may not import {name}"


if __name__ == "__main__":
    sys.exit("\n".join(breaches()) or None)
