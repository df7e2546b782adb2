"""Reading text does not depend on numba's disk cache."""

import os
import resource
import subprocess
import sys

SCRIPT = """
from turnwatch.drivers.recordings.compiled import cached

@cached
def double(number):
    return 2 * number

print(double(21))
"""


def test_a_full_disk_and_a_torn_cache_cost_only_a_compile(tmp_path):
    script, cache = tmp_path / "loop.py", tmp_path / "cache"
    script.write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}

    def output(**options):
        return subprocess.check_output([sys.executable, script], env=environment, **options)

    assert output(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))) == b"42\n"
    assert not list(cache.rglob("*.nbi"))
    assert output() == b"42\n"
    (index,) = cache.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert output() == b"42\n"
