"""`turnwatch compile`: fill the cache of kernels, so that no start has to wait for them."""

import argparse
import os


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Give it the daemon's NUMBA_CACHE_DIR and NUMBA_CPU_NAME. With NUMBA_CPU_NAME=generic, "
        "the cache serves every processor of this architecture."
    )
    parser.add_argument(
        "--check", action="store_true", help="compile nothing; exit with 2 unless the cache is full"
    )


def run(arguments: argparse.Namespace) -> int:
    import subprocess
    import sys

    from ...estimator.errors import InputError
    from ..compiling import following_compiles
    from ..config import load_config
    from ..daemon.estimate import rehearse

    cache = os.environ.get("NUMBA_CACHE_DIR") or "numba's default folder"
    processor = f"the processor {name}" if (name := os.environ.get("NUMBA_CPU_NAME")) else None
    where = f"{cache}, for {processor or 'this processor'}"
    compiles: list[float | None] = []

    def note(share: float | None) -> None:
        if arguments.check:
            raise InputError(f"kernels are missing from {where}; run `turnwatch compile`")
        compiles.append(share)

    with following_compiles(note):
        rehearse(load_config("thesis"))  # every machine has the same kernels
    # Only a new process can show that they reached the disk.
    again = [sys.executable, "-P", "-m", "turnwatch.service.cli", "compile", "--check"]
    if compiles and subprocess.run(again, capture_output=True).returncode:
        raise InputError(f"cannot store the kernels in {cache}: it must be writable, and have room")
    print(f"The detector is compiled. Its kernels are in {where}.")
    return 0
