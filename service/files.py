"""Writing a result in one step, so that a failure leaves the old file whole."""

import os
from contextlib import suppress
from pathlib import Path

from ..estimator.errors import InputError


def replace_file(path: Path, content: bytes) -> None:
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name[:200]}.{os.getpid()}.part")
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(content)
            return
        scratch.write_bytes(content)
        scratch.replace(target)
    except OSError as error:
        with suppress(OSError):
            scratch.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def require_writable(path: Path) -> None:
    """Refuse before a long run what `replace_file` would refuse after it."""
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        return
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: no such folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
