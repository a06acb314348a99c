"""Python 3.11 lacks the fault that these guard against, so `.ci/versions` runs them on 3.14 too."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from bagsim.cluster.local import local_workers
from bagsim.cluster.tls import new_keys, security


@contextmanager
def connection(keys):
    near, far = socket.socketpair()
    listening = keys.get_listen_args("scheduler")["ssl_context"]
    calling = keys.get_connection_args("client")["ssl_context"]
    with ThreadPoolExecutor(1) as pool:
        accepted = pool.submit(listening.wrap_socket, near, server_side=True)
        with calling.wrap_socket(far) as client, accepted.result() as server:
            server.send(b"hello")  # so that nothing of the handshake is left to read
            client.recv(5)
            yield server, client


def write_to_a_dead_peer(keys):
    with connection(keys) as (server, client):
        client.close()
        with pytest.raises(OSError, match=r"Broken pipe|EOF"):
            server.send(b"lost")


@pytest.mark.parametrize("end", [0, 1], ids=["scheduler", "client"])
def test_a_dead_peer_does_not_break_another_connection(end):
    keys = security(*new_keys())
    with connection(keys) as ends:
        write_to_a_dead_peer(keys)
        ends[end].settimeout(0.01)
        with pytest.raises(TimeoutError):
            ends[end].recv(5)
        ends[end].settimeout(None)
        ends[1 - end].send(b"alive")
        assert ends[end].recv(5) == b"alive"


def test_a_local_cluster_keeps_its_worker_when_another_peer_dies():
    with local_workers(1) as workers:
        client = workers.client
        before = client.nthreads()
        client.cluster.loop.add_callback(write_to_a_dead_peer, client.security)
        assert [client.submit(abs, -n).result(60) for n in range(5)] == [0, 1, 2, 3, 4]
        assert client.nthreads() == before
