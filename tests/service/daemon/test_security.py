"""Who is let in."""

import socket
import stat

import pytest
import zmq
from daemons import (
    Daemon,
    Inverter,
    datagram,
    free_endpoint,
    refusal,
    turnwatch,
    write_config,
)

from turnwatch.estimator import InputError
from turnwatch.service import Subscriber
from turnwatch.service.clients.control import local_endpoint, request
from turnwatch.service.clients.endpoints import is_local
from turnwatch.service.clients.keys import read_key_pair, write_key_pair
from turnwatch.service.clients.sockets import connect
from turnwatch.service.daemon.serving.listening import Listeners
from turnwatch.service.daemon.serving.metrics import serve_metrics
from turnwatch.service.messages import pack, unpack
from turnwatch.service.settings import Publish


def test_only_listed_keys_hear_and_only_control_keys_clear(tmp_path):
    for name in ("daemon", "clients/display", "clients/workshop", "stranger"):
        write_key_pair(tmp_path / name)
    control = free_endpoint()
    publish = {
        "control_endpoint": control,
        "secret_key_file": "daemon.key_secret",
        "allowed_key_files": ["clients"],
        "control_key_files": ["clients/workshop.key"],
    }
    config = write_config(tmp_path / "drive.toml", publish=publish)

    def keys(name):
        secret, server = tmp_path / f"{name}.key_secret", tmp_path / "daemon.key"
        return {"key_file": secret, "server_key_file": server}

    with (
        Daemon(config, keys=keys("clients/display")) as daemon,
        Inverter(config) as inverter,
        Subscriber(daemon.endpoint) as keyless,
        Subscriber(daemon.endpoint, **keys("stranger")) as unlisted,
    ):
        daemon.until(state="healthy")
        inverter.shorted = True
        daemon.until(state="fault")
        inverter.paused = True
        daemon.until(reason="no_data")
        for shown in ({}, keys("stranger"), keys("clients/display")):
            assert request(control, {"command": "clear"}, 0.3, **shown) is None
        daemon.until(lambda status: status.counters["refused_clients"] >= 3, state="fault")
        assert keyless.receive(0) is None and unlisted.receive(0) is None

        def clear(name):
            key, server = keys(name).values()
            return ["clear", "--config", config, "--key", key, "--server-key", server]

        assert "no answer" in refusal(turnwatch(*clear("stranger"), "--timeout", 0.3))
        assert daemon.ask("status")["drives"]["main"]["status"]["state"] == "fault"
        assert turnwatch(*clear("clients/workshop"), "--timeout", 60).returncode == 0
        last = daemon.until(state="unknown")
    refusals = [line["text"] for line in daemon.log() if line["kind"] == "refused_key"]
    assert read_key_pair(tmp_path / "stranger.key_secret")[0].decode() in refusals[0]
    assert len(refusals) <= 2 * (2 + last.uptime_s // 10)


def test_bad_commands_and_unlisted_senders_change_nothing(tmp_path):
    config = write_config(tmp_path / "drive.toml", source={"allowed_senders": ["127.0.0.2"]})
    with Daemon(config) as daemon, Inverter(config) as inverter:
        refusing = daemon.until(lambda status: status.counters.get("refused_senders", 0) > 10)
        assert refusing.counters["received_samples"] == 0
        with socket.socket(type=socket.SOCK_DGRAM) as listed:
            listed.bind(("127.0.0.2", 0))
            listed.sendto(datagram(0, [[0] * 7] * 3), inverter.address)
        daemon.until(lambda status: status.counters["received_samples"] == 3)

        commands = local_endpoint(daemon.directory)
        misspelt = pack({"command": "clear", "drve": "rear"})
        for payload in (b"", b"\xc1", b"\x91" * 900, pack([1]), pack({"drive": [1]}), misspelt):
            with connect(zmq.REQ, commands) as client:
                client.send(payload)
                assert client.poll(60_000) and unpack(client.recv())["ok"] is False
        assert request(commands, {"command": "status", "drive": "x" * 2000}, 0.3) is None
        assert daemon.ask("status")["ok"]


def test_an_address_beyond_this_host_needs_keys_or_an_opt_out():
    for host in ("*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example"):
        assert not is_local(f"tcp://{host}:5601")
    for endpoint in ("tcp://127.0.0.9:1", "tcp://[::1]:1", "tcp://localhost:1", "ipc://x"):
        assert is_local(endpoint)

    class Unbound:
        """Stands in for the socket, so that no test opens a port to the network."""

        def bind(self, endpoint):
            self.endpoint = endpoint

    for allow_insecure in (False, True):
        listeners, server = Listeners(Publish(allow_insecure=allow_insecure)), Unbound()
        if allow_insecure:
            listeners.bind(server, "tcp://*:5601", "status")
        else:
            with pytest.raises(InputError, match=r"needs CURVE.*allow_insecure"):
                listeners.bind(server, "tcp://*:5601", "control")
        assert hasattr(server, "endpoint") == allow_insecure
        listeners.close()


def test_metrics_beyond_this_host_need_the_opt_out(monkeypatch):
    monkeypatch.delattr("prometheus_client.start_http_server")
    with pytest.raises(InputError, match="allow_insecure"):
        serve_metrics("0.0.0.0:9560", False, list)


def test_keygen_keeps_the_secret_private_and_replaces_nothing(tmp_path):
    assert turnwatch("keygen", tmp_path / "keys" / "a").returncode == 0
    public, secret = tmp_path / "keys" / "a.key", tmp_path / "keys" / "a.key_secret"
    pair = read_key_pair(secret)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600 and pair[1] not in public.read_bytes()
    assert "exists" in refusal(turnwatch("keygen", tmp_path / "keys" / "a"))
    assert read_key_pair(secret) == pair
    with pytest.raises(InputError, match="holds no secret key"):
        read_key_pair(public)
    secret.write_bytes(secret.read_bytes()[:-9])
    with pytest.raises(InputError, match="not a key file"):
        read_key_pair(secret)
