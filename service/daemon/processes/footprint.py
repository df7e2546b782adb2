"""Keeping the daemon's memory small and flat."""

import contextlib
import ctypes
import gc
import mmap
import re
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# A read-only mapping of a library, and how much of it this process has changed.
_LIBRARY = re.compile(
    rb"^(\w+)-(\w+) r-.p .*\.so[.\d]*\n(?:[A-Z].*\n)*?Anonymous: +(\d+) kB", re.MULTILINE
)

_libc = ctypes.CDLL(None)


def keep_heap_flat() -> None:
    """Have glibc give large blocks back. Left to itself, it keeps them, megabytes at a time."""
    if mallopt := getattr(_libc, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        mallopt(_M_TRIM_THRESHOLD, 4 << 20)  # above what one solve takes and frees


def shed_unused_memory() -> None:
    """Give back what only starting needed: freed heap, and the libraries' code, LLVM's above all.

    Code that is used again comes back from the page cache.
    """
    gc.collect()
    if malloc_trim := getattr(_libc, "malloc_trim", None):
        malloc_trim(0)
    with contextlib.suppress(OSError):
        for start, end, changed_kb in _LIBRARY.findall(Path("/proc/self/smaps").read_bytes()):
            if int(changed_kb) == 0:
                address, size = int(start, 16), int(end, 16) - int(start, 16)
                _libc.madvise(ctypes.c_void_p(address), ctypes.c_size_t(size), mmap.MADV_DONTNEED)
