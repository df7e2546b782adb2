"""CPU pinning and real-time priority. Each returns what went wrong, for a warning."""

import os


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
