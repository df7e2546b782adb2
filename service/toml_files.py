"""Finding, reading and writing TOML files: the user's own, and the shipped ones."""

import os
import re
import tomllib
from pathlib import Path

from .. import configs
from ..drivers.text import decode_text, printable
from ..estimator.errors import InputError
from .files import replace_file
from .schema import Table

MAX_BYTES = 1 << 20
_SHIPPED = Path(configs.__file__).parent


def find_toml(path_or_name: str | Path, folder: str = "") -> Path:
    """A path that exists, or else the file of that name in the shipped `configs/<folder>`."""
    path = Path(os.path.expanduser(path_or_name))
    if path.exists() and not path.is_dir():
        return path
    shipped = {file.stem: file for file in sorted((_SHIPPED / folder).glob("*.toml"))}
    name = str(path_or_name).removesuffix(".toml")
    if name in shipped:
        return shipped[name]
    problem = "is a folder" if path.is_dir() else "no such file"
    raise InputError(f"{path_or_name}: {problem}; the shipped ones are {', '.join(shipped)}")


def read_toml(path_or_name: str | Path, folder: str = "") -> tuple[Table, Path]:
    """A file's tables, and where it was found."""
    path = find_toml(path_or_name, folder)
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: larger than 1 MiB, so not a TOML file of settings")
    text = decode_text(content, str(path))
    try:
        return tomllib.loads(text), path
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def write_toml(table: Table, path: Path, comment: str = "") -> None:
    """Replace `path` in one step, so that a failure leaves the old file whole."""
    import tomli_w

    header = "".join(f"# {printable(line, 999)}\n" for line in comment.splitlines())
    replace_file(path, (header + ("\n" if header else "") + tomli_w.dumps(table)).encode())


def _hint(text: str, error: str) -> str:
    """Names the slips that editors and locales cause, which the parser's message does not."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    if re.search("[“”„‘’]", line):
        return '; use straight quotes (")'
    if odd := re.search(r"[^\t -~]", line):
        return f"; the line holds the character U+{ord(odd[0]):04X}"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point and no commas"
    if re.search(r"=\s*-?\.\d", line):
        return "; write a 0 before the decimal point"
    if re.search(r'"[^"]*\\', line):
        return "; put a path with backslashes in 'single quotes'"
    if re.search(r"=\s*[-\d.e]+ *[A-Za-z%]+\s*$", line):
        return "; give a plain number, in the unit that the key names"
    return ""
