"""`turnwatch keygen`: make a CURVE key pair."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="writes NAME.key and NAME.key_secret")


def run(arguments: argparse.Namespace) -> int:
    from ...estimator.errors import InputError
    from ..clients.keys import write_key_pair

    if arguments.name.endswith("/") or Path(arguments.name).is_dir():
        raise InputError(f"{arguments.name} is a folder; add a name, as in keys/daemon")
    public_file, secret_file = write_key_pair(Path(arguments.name.removesuffix(".key")))
    print(f"{public_file}: the public key, to hand out")
    print(f"{secret_file}: the secret key, to keep")
    return 0
