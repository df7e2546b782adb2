"""Reading text does not depend on numba's disk cache."""

import os
import subprocess
import sys

# In a process of its own, since the limit on files would hit pytest's too.
SCRIPT = """
import os, pathlib, resource
from turnwatch.drivers.recordings.compiled import cached

def double(number):
    return 2 * number

def start_afresh():
    answer = cached(double)(21)
    indices = list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbi"))
    print(answer, len(indices))
    return indices

usual = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
start_afresh()
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
(index,) = start_afresh()
index.write_bytes(index.read_bytes()[:30])
start_afresh()
"""


def test_a_full_disk_and_a_torn_cache_cost_only_a_compile(tmp_path):
    script = tmp_path / "loop.py"
    script.write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    output = subprocess.check_output([sys.executable, script], env=environment, text=True)
    assert output.splitlines() == ["42 0", "42 1", "42 1"]
