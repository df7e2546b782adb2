"""The main process's side of a drive, with a real store, fed estimates in place of its workers."""

import time
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from turnwatch.estimator import Estimate
from turnwatch.service.daemon.drive import Drive, Run
from turnwatch.service.daemon.processes.ring import SampleRing
from turnwatch.service.daemon.storage.store import Store
from turnwatch.service.daemon.workers import ring_capacity
from turnwatch.service.status import StatusMaker

HEALTHY = Estimate(0.0, "healthy", speed_rpm=700.0)
WARNING = replace(HEALTHY, state="suspect", reason="possible_short", phase="b", severity=0.4)
ROWS = 500  # between two estimates


class FedDrive:
    def __init__(self, config, run_id, ring, store):
        self.sent, self.now_s = {"status": [], "event": []}, time.monotonic()
        publisher = SimpleNamespace(send=lambda topic, message: self.sent[topic].append(message))
        run = Run(run_id, 0.0, publisher, store, None, lambda _: None, dict)
        self.drive, self._maker = Drive(config, ring, run), StatusMaker(config)
        self.drive.workers.blindness, self.drive.workers.children = lambda now_s: None, ()

    def feed(self, estimate):
        ring = self.drive.workers.ring
        ring.write(np.tile(ring.head + np.arange(ROWS, dtype=float)[:, None], 10))
        status = self._maker.message(replace(estimate, t=ring.head / 1e4))
        report = {"kind": "status", "status": status, "heat": None, "clears": 0, "fresh": True}
        report |= {"position": ring.head, "overloaded": False, "lag_s": 0.0}
        self.drive.hear(self.drive.workers.estimator, report, self.now_s)
        return status

    def wait(self, seconds):
        self.now_s += seconds
        if self.drive.status:
            self.drive.tick(self.now_s)


@contextmanager
def fed_drive(config, run_id="run"):
    with SampleRing.create(ring_capacity(config)) as ring:
        store = Store(config.storage)
        try:
            yield FedDrive(config, run_id, ring, store)
        finally:
            store.close(60)
