"""CURVE key files, in ZeroMQ's certificate format."""

import os
import struct
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from ...estimator.errors import InputError

_MAX_BYTES = 1 << 16


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Make `<stem>.key` and `<stem>.key_secret`. Never replaces a file."""
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_file, secret_file):
        if os.path.lexists(path):
            raise InputError(f"{path} exists; remove it first, or choose another name")
    stem.parent.mkdir(parents=True, exist_ok=True)
    public, secret = zmq.curve_keypair()
    text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    # pyzmq's own writer would leave the secret readable by all until a later chmod.
    _create(secret_file, f'{text}    secret-key = "{secret.decode()}"\n', 0o600)
    _create(public_file, text, 0o644)
    return public_file, secret_file


def read_public_key(path: Path) -> bytes:
    return _read(path)[0]


def read_key_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key; give the .key_secret file")
    if zmq.curve_public(secret) != public:
        raise InputError(f"{path} is damaged: its two keys do not belong together")
    return public, secret


def read_public_keys(paths: Iterable[Path]) -> set[bytes]:
    """The keys in these files, and in the `*.key` files of these folders."""
    keys = set()
    for path in paths:
        files = sorted(path.glob("*.key")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no *.key file")
        keys |= {read_public_key(file) for file in files}
    return keys


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        if not 0 < path.stat().st_size <= _MAX_BYTES:
            raise ValueError
        public, secret = load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret) if key is not None):
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, IndexError, struct.error):
        raise InputError(f"{path} is not a key file; `turnwatch keygen` makes them") from None
    return public, secret


def _create(path: Path, text: str, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)
