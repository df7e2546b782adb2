"""What the daemon asks of the system. A refusal is returned as text, for a warning."""

import ctypes
import os

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_heap_flat() -> None:
    """Have glibc give large blocks back. Left to itself, it keeps them, megabytes at a time."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        mallopt(_M_TRIM_THRESHOLD, 4 << 20)  # above what one solve takes and frees


def pin_to(cpus: tuple[int, ...]) -> str | None:
    """Threads and processes started later inherit this."""
    if not cpus:
        return None
    try:
        os.sched_setaffinity(0, cpus)
    except (OSError, AttributeError) as error:
        return f"cannot pin to CPUs {list(cpus)}, so running on any: {error}"
    absent = set(cpus) - os.sched_getaffinity(0)
    return f"CPUs {sorted(absent)} are not available; running on the others" if absent else None


def raise_priority(priority: int | None, inherited: bool = False) -> str | None:
    """For this thread. Solver and disk threads started later stay ordinary, unless `inherited`."""
    if priority is None:
        return None
    try:
        policy = os.SCHED_FIFO | (0 if inherited else os.SCHED_RESET_ON_FORK)
        os.sched_setscheduler(0, policy, os.sched_param(priority))
    except (OSError, AttributeError) as error:
        return f"no real-time priority (it needs CAP_SYS_NICE or LimitRTPRIO): {error}"
    return None
