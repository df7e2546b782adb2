"""Kernels that make no arrays count no references. None may leak or free too soon for that."""

import subprocess
import sys

PROGRAM = """
import gc
from numba.core.runtime import _nrt_python, rtsys
from watched_drives import ONSET_S, steady, watch
from turnwatch.hil.faults import Short

scenario = steady("thesis", shorts=(Short(0.02, "a", start_s=ONSET_S),))
watch(scenario)
_nrt_python.memsys_enable_stats()
gc.collect()
assert watch(scenario)[-1].state == "fault"
gc.collect()
counts = rtsys.get_allocation_stats()
print(counts.alloc > 100, counts.alloc - counts.free, counts.mi_alloc - counts.mi_free)
"""


def test_every_array_that_a_kernel_makes_is_freed():
    program = f"import sys; sys.path[:0] = {sys.path!r}\n{PROGRAM}"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "True 0 0\n", result.stderr
