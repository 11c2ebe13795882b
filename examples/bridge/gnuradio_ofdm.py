"""GNU Radio's own OFDM modem sends packets through `risemu bridge`, and counts those that arrive with a good CRC.

Run it with the Python that has GNU Radio, which on Debian is /usr/bin/python3. docs/guides/bridge.md has the bridge's
command.
"""

import argparse
import json
import random
import time

from gnuradio import blocks, digital, gr, zeromq

PACKET_BYTES = 96
SAMPLES_PER_PACKET = 12 * 80
"""Two symbols to synchronize, a header and nine of QPSK, each of 64 samples and a cyclic prefix of 16."""
PAUSE_SAMPLES = 80
"""After each packet. Without it the modem misses one packet in fourteen, on any channel."""
LENGTH_TAG = "packet_len"
MODEM = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": LENGTH_TAG, "bps_payload": 2}
MODEM_RMS = 12.2
"""Of its samples, as the bridge measures it."""
SPARE_PACKETS = 20
"""They follow the others, and push them through the modem's buffers."""


def transmitter(graph, payload, url):
    source = blocks.vector_source_b(list(payload))
    packets = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PACKET_BYTES, LENGTH_TAG)
    to_unit_rms = blocks.multiply_const_cc(1 / MODEM_RMS)
    sink = zeromq.rep_sink(gr.sizeof_gr_complex, 1, url, timeout=100, pass_tags=False)
    with_pauses = blocks.stream_mux(gr.sizeof_gr_complex, [SAMPLES_PER_PACKET, PAUSE_SAMPLES])
    graph.connect(source, packets, digital.ofdm_tx(**MODEM), to_unit_rms, with_pauses, sink)
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), (with_pauses, 1))


def receiver(graph, url):
    """Returns the block that counts the samples, and the one that keeps the bytes."""
    source = zeromq.req_source(gr.sizeof_gr_complex, 1, url, timeout=100, pass_tags=False)
    sink = blocks.vector_sink_b()
    graph.connect(source, digital.ofdm_rx(**MODEM), sink)
    return source, sink


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tx", default="tcp://127.0.0.1:2000")
    parser.add_argument("--rx", default="tcp://127.0.0.1:2001")
    parser.add_argument("--packets", type=int, default=1000)
    options = parser.parse_args()

    rng = random.Random(0)
    sent = [rng.randbytes(PACKET_BYTES) for _ in range(options.packets + SPARE_PACKETS)]
    graph = gr.top_block()
    transmitter(graph, b"".join(sent), options.tx)
    source, sink = receiver(graph, options.rx)
    graph.start()
    while source.nitems_written(0) < (options.packets + SPARE_PACKETS // 2) * (SAMPLES_PER_PACKET + PAUSE_SAMPLES):
        time.sleep(0.05)
    time.sleep(0.5)  # the receiver works off its buffers
    graph.stop()
    graph.wait()

    data = bytes(sink.data())
    arrived = {data[start : start + PACKET_BYTES] for start in range(0, len(data), PACKET_BYTES)}
    print(json.dumps({"sent": options.packets, "arrived": len(arrived.intersection(sent[: options.packets]))}))


if __name__ == "__main__":
    main()
