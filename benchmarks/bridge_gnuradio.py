"""GNU Radio's side of bridge.py: `channel_model` with TAPS taps and noise, between two addresses or alone."""

import json
import random
import sys
import time

from gnuradio import blocks, channels, gr, zeromq

SAMPLES = 50_000_000
taps, *urls = sys.argv[1:]
rng = random.Random(0)
channel = channels.channel_model(0.01, taps=[complex(rng.random(), rng.random()) for _ in range(int(taps))])
graph = gr.top_block()
if urls:
    source = zeromq.req_source(gr.sizeof_gr_complex, 1, urls[0])
    graph.connect(source, channel, zeromq.rep_sink(gr.sizeof_gr_complex, 1, urls[1]))
    graph.run()
else:
    head = blocks.head(gr.sizeof_gr_complex, SAMPLES)
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), head, channel, blocks.null_sink(gr.sizeof_gr_complex))
    begun_s, begun_cpu_s = time.perf_counter(), time.process_time()
    graph.run()
    print(
        json.dumps(
            [SAMPLES / (time.perf_counter() - begun_s) / 1e6, 1e9 * (time.process_time() - begun_cpu_s) / SAMPLES]
        )
    )
