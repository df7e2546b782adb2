"""Follows a daemon's verdict: python examples/subscriber.py [ENDPOINT]"""

import sys
from contextlib import suppress

from turnwatch.service import Subscriber

with suppress(KeyboardInterrupt), Subscriber(*sys.argv[1:2]) as subscriber:
    while True:
        status = subscriber.latest(timeout_s=0.25)
        if status is None or subscriber.stale:
            print("no word from the daemon: fall back", flush=True)
        else:
            print(status.state, status.phase, status.severity, status.eddy_current_a, flush=True)
