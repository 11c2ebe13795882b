"""Radios for the tests, on plain REP and REQ sockets as srsRAN has them; and a bridge in a thread."""

import itertools
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import zmq

import risemu

TIMEOUT_MS = 60_000


class FixedStates:
    """A user's policy, which never trains."""

    def __init__(self, surface, options):
        self.states = fixed_states(surface)

    def decide(self, seen):
        return self.states


FIXED = {"policy__name": f"{__name__}:FixedStates"}


def fixed_states(surface):
    return surface.reflection.random_states(np.random.default_rng(5), surface.elements)


def open_socket(kind, url):
    socket = zmq.Context.instance().socket(kind)
    socket.rcvtimeo = TIMEOUT_MS
    socket.linger = 1000
    (socket.bind if kind == zmq.REP else socket.connect)(url)
    return socket


def reply(transmitter, payload):
    assert len(transmitter.recv()) == 1
    transmitter.send(payload)


def transmit(url, samples, sizes=(30_000,)):
    samples = np.ascontiguousarray(samples, np.complex64)
    with open_socket(zmq.REP, url) as transmitter:
        for size in itertools.cycle(sizes):
            if not len(samples):
                return
            reply(transmitter, samples[:size].tobytes())
            samples = samples[size:]


def fetch(receiver, count):
    blocks = []
    while sum(map(len, blocks)) < count:
        receiver.send(b"\xff")
        blocks.append(np.frombuffer(receiver.recv(), np.complex64))
        assert 0 < len(blocks[-1]) <= 300_000
    return np.concatenate(blocks)


def receive(url, count):
    with open_socket(zmq.REQ, url) as receiver:
        return fetch(receiver, count)


class Running(NamedTuple):
    tx: dict
    rx: dict
    finish: object
    """Stops it, and returns its summary."""


@contextmanager
def running(scenario, rate_hz, tx=None, rx=None, **options):
    """`tx` and `rx` give each UE's number of antennas."""
    stop = threading.Event()
    ready = threading.Event()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        urls = {
            side: {ue: [f"ipc://{folder}/{side}{ue}-{n}" for n in range(count)] for ue, count in counts.items()}
            for side, counts in (("tx", tx or {1: 1}), ("rx", rx or {2: 1}))
        }
        options |= {"stop": stop, "on_ready": lambda *_: ready.set()}
        future = pool.submit(risemu.bridge, scenario, sample_rate_hz=rate_hz, **urls, **options)
        future.add_done_callback(lambda _: ready.set())

        def finish(stops=True):
            if stops:
                stop.set()
            return future.result()

        try:
            ready.wait()
            if future.done():
                future.result()
            yield Running(urls["tx"], urls["rx"], finish)
        finally:
            stop.set()


def through(scenario, rate_hz, sent, rx=None, sizes=(30_000,), **options):
    """`sent` is (antennas, samples) by UE. Returns the like for the receivers, and the summary."""
    sent = {ue: np.atleast_2d(samples) for ue, samples in sent.items()}
    (count,) = {samples.shape[1] for samples in sent.values()}
    tx = {ue: len(samples) for ue, samples in sent.items()}
    with ThreadPoolExecutor(32) as pool, running(scenario, rate_hz, tx, rx, **options) as bridge:
        for ue, urls in bridge.tx.items():
            for url, samples in zip(urls, sent[ue], strict=True):
                pool.submit(transmit, url, samples, sizes)
        asked = {ue: [pool.submit(receive, url, count) for url in urls] for ue, urls in bridge.rx.items()}
        heard = {ue: np.array([future.result() for future in futures]) for ue, futures in asked.items()}
        return heard, bridge.finish()
