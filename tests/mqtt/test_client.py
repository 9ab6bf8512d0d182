"""The connection against a real Mosquitto, through each way in which a broker fails."""

import asyncio
import gc
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import psutil
import pytest

from muse_agent.mqtt.client import Broker, BrokerError, connected
from muse_agent.mqtt.connection import KEEPALIVE_S
from muse_agent.mqtt.settings import BrokerSettings
from tests.rig.mosquitto import HOST, Amqtt, Mosquitto, Network, wait_until

WILL = "muse/a/availability"
pytestmark = pytest.mark.slow


@contextmanager
def started(settings, **options):
    """Yields a broker whose `changes` lists each problem reported, and None for a connection."""
    broker = Broker(settings, "a", WILL, **options)
    broker.changes = []
    broker.on_change = lambda: broker.changes.append(broker.problem)
    broker.start()
    try:
        yield broker
    finally:
        broker.stop()


def test_messages_arrive_in_order_whatever_their_kind(tmp_path):
    # With a limit, Mosquitto itself lets QoS 0 overtake QoS 1.
    with Mosquitto(tmp_path, config="max_inflight_messages 0") as mosquitto:
        subscriber = mosquitto.subscriber("t")
        with connected(mosquitto.settings(), "test") as broker:
            for n in range(300):
                assert broker.publish("t", str(n), retain=n % 3 == 0, qos=n % 2)
        subscriber.sync()
        assert subscriber.payloads() == list(range(300))
        assert broker.dropped == 0
        assert mosquitto.retained() == {"t": b"297"}


def test_a_clean_stop_says_offline_once_and_disconnects(mosquitto):
    subscriber = mosquitto.subscriber(WILL)
    with started(mosquitto.settings()):
        subscriber.wait()
        assert mosquitto.retained() == {WILL: b"online"}
    wait_until(lambda: "Client a disconnected." in mosquitto.log)
    subscriber.sync()
    assert [m.payload for m in subscriber.messages()] == [b"online", b"offline"]
    assert mosquitto.retained() == {WILL: b"offline"}


def test_the_will_says_offline_for_a_killed_process(mosquitto):
    subscriber = mosquitto.subscriber(WILL)
    script = "from muse_agent.mqtt.client import *\n"
    script += f"Broker(BrokerSettings(broker={mosquitto.url!r}), 'a', {WILL!r}).start(); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as process:
        assert subscriber.wait().payload == b"online"
        process.kill()
    assert subscriber.wait(count=2).payload == b"offline"
    assert mosquitto.retained() == {WILL: b"offline"}


def test_online_follows_the_owners_retained_values(mosquitto):
    subscriber = mosquitto.subscriber()
    broker = Broker(mosquitto.settings(), "a", WILL)
    broker.on_change = lambda: broker.publish("muse/a/state", "{}", retain=True)
    broker.start()
    subscriber.wait(WILL)
    broker.stop()
    assert [m.topic for m in subscriber.messages()][:2] == ["muse/a/state", WILL]


def test_a_broker_down_at_boot_is_reported_once_and_nothing_waits_for_it(tmp_path):
    mosquitto = Mosquitto(tmp_path)
    with started(mosquitto.settings()) as broker:
        with pytest.raises(BrokerError, match=f"{HOST}:{mosquitto.port} is not reachable. Start"):
            broker.wait_connected()
        kinds = [{}, {"qos": 1}, {"retain": True}]
        assert not any(broker.publish("t", "old", **kind) for kind in kinds)
        assert not broker.flush()
        time.sleep(2)  # Two retries.
        with mosquitto:
            wait_until(lambda: mosquitto.retained() == {WILL: b"online"})
            assert broker.changes[1:] == [None]
            assert broker.dropped == 3


def test_a_restart_renews_subscriptions_and_availability(mosquitto):
    received = []
    with started(mosquitto.settings()) as broker:
        broker.subscribe("in/+", lambda *message: received.append(message))
        broker.wait_connected()
        mosquitto.restart()
        wait_until(lambda: mosquitto.retained() == {WILL: b"online"})
        mosquitto.subscriber("none").publish("in/x", b"hello")
        assert wait_until(lambda: received) == [("in/x", b"hello", False)]
        assert "closed the connection" in broker.changes[1]
        assert broker.problem is None


@pytest.mark.parametrize("server", [Mosquitto, Amqtt])
def test_a_stall_of_3_s_loses_nothing_and_causes_no_reconnect(tmp_path, server):
    with server(tmp_path) as real, Network(real) as network, started(network.settings()) as broker:
        subscriber = real.subscriber()
        subscriber.wait(WILL)
        connections, network.stalled = network.connections, True
        for n in range(30):
            broker.publish("t", str(n), qos=n % 5 == 0)
            time.sleep(0.1)
        network.stalled = False
        subscriber.wait("t", count=30)
        assert sorted(subscriber.payloads("t")) == list(range(30))
        assert (network.connections, broker.changes, broker.dropped) == (connections, [None], 0)


def test_a_long_stall_ends_the_connection_and_nothing_from_before_is_sent(mosquitto):
    with Network(mosquitto) as network, started(network.settings()) as broker:
        subscriber = mosquitto.subscriber()
        subscriber.wait(WILL)
        network.stalled, made = True, 0
        while broker.connected:
            broker.publish("t", "old", qos=made % 2)
            time.sleep(0.1)
            made += 1
            # Two keep-alive periods of 8 s, each of which paho notices up to 0.5 s late.
            assert made <= 170
        assert "does not answer" in wait_until(lambda: broker.problem)
        assert broker.dropped >= made // 2
        network.stalled = False
        wait_until(lambda: broker.publish("t", "new", qos=1) and subscriber.messages("t"))
        assert {m.payload for m in subscriber.messages("t")} == {b"new"}
        wait_until(lambda: mosquitto.retained() == {WILL: b"online"})


def test_an_idle_connection_outlasts_a_stall_that_holds_up_its_ping(mosquitto):
    with Network(mosquitto) as network, started(network.settings()) as broker:
        mosquitto.subscriber().wait(WILL)
        time.sleep(KEEPALIVE_S - 0.2)
        network.stalled = True
        time.sleep(3.2)
        network.stalled = False
        assert broker.publish("t", "1", qos=1) and broker.flush()
        assert (network.connections, broker.changes) == (1, [None])


def test_a_late_will_of_another_connection_is_corrected(mosquitto):
    subscriber = mosquitto.subscriber(WILL)
    with started(mosquitto.settings()):
        subscriber.wait()
        subscriber.publish(WILL, "offline", retain=True)
        subscriber.wait(count=3)
        assert mosquitto.retained() == {WILL: b"online"}


def test_a_message_goes_out_without_waiting_for_an_answer(tmp_path):
    with Mosquitto(tmp_path, config="log_type all") as mosquitto:
        with connected(mosquitto.settings(), "test") as broker:
            time.sleep(0.1)
            broker.publish("t", "1")
        wait_until(lambda: "DISCONNECT" in mosquitto.log)
        assert re.findall(r"Received (\w+)", mosquitto.log) == ["PUBLISH", "DISCONNECT"]


def test_the_backlog_is_bounded_and_a_stalled_broker_cannot_hold_up_a_stop(mosquitto):
    with connected(mosquitto.settings(), "test") as broker:
        mosquitto.freeze()
        taken = sum(broker.publish("t", bytes(2**20), qos=1) for _ in range(40))
    assert 0 < taken <= 8
    wait_until(lambda: broker.dropped == 40)


@pytest.mark.parametrize("tls", [False, True])
def test_more_than_the_socket_holds_goes_out_and_comes_in_whole(tmp_path, tls):
    payloads, received = [bytes([n]) * 300_000 for n in range(10)], []
    with Mosquitto(tmp_path, tls=tls) as mosquitto, connected(mosquitto.settings(), "t") as broker:
        broker.subscribe("t", lambda _topic, payload, _retained: received.append(payload))
        assert all(broker.publish("t", payload, qos=1) for payload in payloads)
        wait_until(lambda: len(received) == len(payloads))
    assert received == payloads


def test_callbacks_run_on_the_given_loop_and_survive_their_own_errors(mosquitto, caplog):
    async def main():
        threads = asyncio.Queue()

        def receive(*_):
            threads.put_nowait(threading.current_thread())
            raise ValueError

        with started(mosquitto.settings(), loop=asyncio.get_running_loop()) as broker:
            broker.subscribe("t", receive)
            broker.wait_connected()
            broker.publish("t", "1", qos=1)
            broker.publish("t", "2", qos=1)
            return [await asyncio.wait_for(threads.get(), 60) for _ in range(2)]

    assert asyncio.run(main()) == [threading.current_thread()] * 2
    assert caplog.text.count("An MQTT callback failed") == 2


def test_a_server_that_is_no_broker_gets_one_line():
    with socket.create_server((HOST, 0)) as server:
        settings = BrokerSettings(broker=f"{HOST}:{server.getsockname()[1]}")
        with started(settings) as broker, server.accept()[0] as peer:
            peer.sendall(b"HTTP/1.1 400 Bad Request\r\n" + b"x" * 200)
            with pytest.raises(BrokerError, match=r"^the .*broker at 127[^\n]*\.$"):
                broker.wait_connected()


def test_reconnects_leave_nothing_behind(mosquitto):
    def usage():
        wait_until(lambda: broker.connected and broker.flush())
        return psutil.Process().num_fds(), threading.active_count()

    gc.collect()
    with started(mosquitto.settings()) as broker:
        before = usage()
        for _ in range(3):
            mosquitto.restart()
            after = usage()
    assert after[0] <= before[0]
    assert after[1] <= before[1]


@pytest.mark.parametrize("as_published", [False, True])
def test_a_new_message_is_marked_as_retained_only_on_request(mosquitto, as_published):
    flags = []
    with connected(mosquitto.settings(), "test") as broker:
        broker.subscribe("t", lambda _t, _p, retained: flags.append(retained), as_published)
        assert broker.flush()
        mosquitto.subscriber("none").publish("t", "on", retain=True)
        assert wait_until(lambda: flags) == [as_published]
