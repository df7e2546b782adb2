"""Neither the readers nor the detector depend on numba's disk cache."""

import os
import subprocess
import sys

import pytest

# In a process of its own, since the limit on files would hit pytest's too.
SCRIPT = """
import os, pathlib, resource
from numba.core import event
{import_line}

def double(number):
    return 2 * number

def start_afresh():
    with event.install_recorder("numba:compile") as compiles:
        answer = cached(double)(21)
    indices = list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbi"))
    print(answer, len(indices), bool(compiles.buffer))
    return indices

usual = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
start_afresh()
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
(index,) = start_afresh()
index.write_bytes(index.read_bytes()[:30])
for _ in range(3):
    start_afresh()
"""


@pytest.mark.parametrize(
    "import_line",
    [
        "from turnwatch.drivers.recordings.compiled import cached",
        "from turnwatch.estimator.numerics.compiled import kernel as cached",
    ],
)
def test_a_full_disk_and_a_torn_cache_cost_only_a_compile(import_line, tmp_path):
    script = tmp_path / "loop.py"
    script.write_text(SCRIPT.format(import_line=import_line))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    output = subprocess.check_output([sys.executable, script], env=environment, text=True)
    *first, _, mended = output.splitlines()
    assert first == ["42 0 True", "42 1 True", "42 1 True"] and mended == "42 1 False"
