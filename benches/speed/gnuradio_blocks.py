"""Prints the CPU seconds that GNU Radio takes for each input sample: `rrc`, or `clip` for clipping and FFT filtering.

The time of the source and the sink alone is taken off.
"""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr
from gnuradio import filter as filters

SAMPLES = 10_000_000
CEILING = 10 ** (7 / 20)


def seconds(job: str) -> float:
    noise = np.random.default_rng(1).normal(scale=0.5**0.5, size=(1 << 16, 2)) @ [1, 1j]
    source, head = blocks.vector_source_c(noise, True), blocks.head(gr.sizeof_gr_complex, SAMPLES)
    graph, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
    graph.connect(source, head)
    if job == "rrc":
        taps = filters.firdes.root_raised_cosine(4, 4, 1, 0.12, 129)
        graph.connect(head, filters.interp_fir_filter_ccf(4, taps), sink)
    elif job == "clip":
        divide = blocks.divide_cc()
        graph.connect(
            head, blocks.complex_to_mag(), analog.rail_ff(CEILING, 1e30), blocks.float_to_complex(), (divide, 1)
        )
        taps = filters.firdes.root_raised_cosine(CEILING, 4, 1, 0.12, 129)
        graph.connect(head, divide, filters.fft_filter_ccf(1, taps), sink)
    else:
        graph.connect(head, sink)
    started = time.process_time()
    graph.run()
    return time.process_time() - started


if __name__ == "__main__":
    print((seconds(sys.argv[1]) - seconds("nothing")) / SAMPLES)
