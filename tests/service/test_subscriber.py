"""The clients, against a publisher that the test writes by hand from docs/messages.md."""

import asyncio
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import msgpack
import pytest
import zmq
from daemons import TURNWATCH, free_endpoint, refusal, turnwatch, wait_until
from zmq.auth.thread import ThreadAuthenticator

from turnwatch.service import AsyncSubscriber, Subscriber
from turnwatch.service.clients.keys import read_key_pair, write_key_pair

EXAMPLES = Path(__file__).parents[2] / "examples"


class Publisher:
    def __init__(self, socket):
        self.socket, self.endpoint, self.started_s = socket, free_endpoint(), time.monotonic()
        socket.xpub_verbose, socket.rcvtimeo, socket.linger = True, 60_000, 0
        socket.bind(self.endpoint)

    def await_subscription(self):
        while self.socket.recv()[0] != 1:
            pass

    def send(self, seq, drive="main", **fields):
        uptime_s = time.monotonic() - self.started_s
        message = {"schema": 1, "drive": drive, "run_id": "r", "seq": seq, "state": "healthy"}
        payload = msgpack.packb(message | {"uptime_s": uptime_s} | fields)
        self.socket.send_multipart([f"status/{drive}/".encode(), payload])


@pytest.fixture
def publisher():
    with zmq.Context.instance().socket(zmq.XPUB) as socket:
        yield Publisher(socket)


def test_gaps_restarts_and_rubbish_are_counted_for_each_drive(publisher):
    with Subscriber(publisher.endpoint) as subscriber:
        publisher.await_subscription()
        publisher.send(7, added_later=1)
        publisher.send(100, "rear")
        for frames in ([b"status/"], [b"status/", b"\xc1"], [b"status/", b"\x80"]):
            publisher.socket.send_multipart(frames)
        publisher.send(11)
        publisher.send(50, run_id="next")
        statuses = [subscriber.receive(60) for _ in range(4)]
        assert [status.seq for status in statuses] == [7, 100, 11, 50]
        assert (subscriber.missed, subscriber.restarts, subscriber.malformed) == (3, 1, 3)
        assert statuses[0].fields["added_later"] == 1 and statuses[0].severity is None
        publisher.send(51, schema=2)
        with pytest.raises(ValueError, match="newer client"):
            subscriber.receive(60)


def test_one_drive_is_not_the_prefix_of_another(publisher):
    with Subscriber(publisher.endpoint, "front") as subscriber:
        publisher.await_subscription()
        publisher.send(1, "front2")
        publisher.send(2, "front")
        assert subscriber.receive(60).seq == 2


def test_stale_before_the_first_message_after_silence_and_for_one_that_queued(publisher):
    with Subscriber(publisher.endpoint, stale_after_s=0.2) as subscriber:
        assert subscriber.receive(0) is None and subscriber.stale
        publisher.await_subscription()
        wait_until(lambda: publisher.send(1) or (subscriber.receive(60) and not subscriber.stale))
        publisher.send(2)
        time.sleep(0.3)
        assert subscriber.stale
        assert subscriber.receive(60).seq == 2 and subscriber.stale


def test_a_subscriber_whose_key_was_refused_gets_in_once_it_is_listed(tmp_path):
    class LateList:
        asked = 0

        def callback(self, domain, key):
            self.asked += 1
            return self.asked > 1

    for name in ("daemon", "client"):
        write_key_pair(tmp_path / name)
    keys = {"key_file": tmp_path / "client.key_secret", "server_key_file": tmp_path / "daemon.key"}
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        gate, listed = ThreadAuthenticator(context), LateList()
        gate.start()
        try:
            gate.configure_curve_callback(credentials_provider=listed)
            socket.curve_secretkey = read_key_pair(tmp_path / "daemon.key_secret")[1]
            socket.curve_server = True
            publisher = Publisher(socket)
            with Subscriber(publisher.endpoint, **keys) as subscriber:
                wait_until(lambda: publisher.send(1) or subscriber.receive(0.05), 20)
        finally:
            gate.stop()
    assert listed.asked == 2


def test_latest_skips_to_the_newest(publisher):
    with Subscriber(publisher.endpoint, stale_after_s=600) as subscriber:
        publisher.await_subscription()
        for seq in range(200):
            publisher.send(seq)
        time.sleep(0.1)
        seen = []
        wait_until(lambda: seen.append(subscriber.latest(60).seq) or seen[-1] == 199)
        assert len(seen) < 100 and subscriber.missed == 0


def test_the_asyncio_client_yields_to_the_loop_and_survives_cancellation(publisher):
    async def listen():
        async with AsyncSubscriber(publisher.endpoint, stale_after_s=600) as subscriber:
            publisher.await_subscription()
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(subscriber.receive(), 0.02)
            assert await subscriber.latest(0.01) is None
            for seq in (1, 2):
                asyncio.get_running_loop().call_later(0.01 * seq, publisher.send, seq)
            statuses = aiter(subscriber)
            return [(await anext(statuses)).seq for _ in range(2)]

    assert asyncio.run(asyncio.wait_for(listen(), 60)) == [1, 2]


def test_a_subscriber_and_watch_import_no_mathematics():
    code = (
        "import sys, turnwatch.service.commands.watch; from turnwatch.service import Subscriber;"
        f"Subscriber('{free_endpoint()}').receive(0);"
        "print({'numpy', 'numba', 'casadi', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_example_prints_the_verdict_and_notices_silence(publisher):
    command = [sys.executable, EXAMPLES / "subscriber.py", publisher.endpoint]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:

        def says(wanted):
            publisher.send(1, state="fault", phase="c", severity=0.02, eddy_current_a=675.0)
            return example.stdout.readline() == wanted

        try:
            wait_until(lambda: says("fault c 0.02 675.0\n"))
            assert any(line.startswith("no word") for line in example.stdout)
        finally:
            example.kill()


def test_watch_shows_changes_keeps_escapes_off_the_terminal_and_ends_cleanly(publisher):
    command = [*TURNWATCH, "watch", publisher.endpoint]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as watch:
        publisher.await_subscription()
        publisher.send(1, state="fault", phase="a", severity=0.05, eddy_current_a=654.6)
        publisher.send(2, state="unknown", reason="\x1b[2J")
        publisher.send(3, advice="stop", advice_reason="overheated")
        lines = [watch.stdout.readline() for _ in range(3)]
        assert "no messages from" in watch.stderr.readline()
        watch.send_signal(signal.SIGTERM)
    assert watch.returncode == 0
    assert "fault in phase a: severity at least 5.00 %, eddy current at most 655 A" in lines[0]
    assert "unknown (\\x1b[2J)" in lines[1]
    assert "healthy  -> stop (overheated)" in lines[2]


def test_watch_json_prints_each_message_and_can_give_up(publisher):
    command = [*TURNWATCH, "watch", publisher.endpoint, "--json", "--count", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
        publisher.await_subscription()
        publisher.send(1)
        publisher.send(2, severity=float("nan"))
        messages = [json.loads(line) for line in watch.stdout]
    assert [message["seq"] for message in messages] == [1, 2] and messages[1]["severity"] is None
    assert "no messages" in refusal(turnwatch("watch", publisher.endpoint, "--timeout", 0.1))
    assert "must look like" in refusal(turnwatch("watch", "5601"))
