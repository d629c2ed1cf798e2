"""Prints the CPU seconds that GNU Radio takes for each input sample.

`rrc` is its interpolating filter, less the time of source and sink. `clip FILE` is a whole flowgraph that reads the
file, clips it, and filters it by FFT.
"""

import os
import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr
from gnuradio import filter as filters

SAMPLES = 10_000_000
SIZE = gr.sizeof_gr_complex
CEILING = 10 ** (7 / 20)


def seconds(graph: gr.top_block) -> float:
    started = time.process_time()
    graph.run()
    return time.process_time() - started


def from_memory(*chain: gr.basic_block) -> float:
    noise = np.random.default_rng(1).normal(scale=0.5**0.5, size=(1 << 16, 2)) @ [1, 1j]
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(noise, True), blocks.head(SIZE, SAMPLES), *chain, blocks.null_sink(SIZE))
    return seconds(graph) / SAMPLES


def rrc() -> float:
    taps = filters.firdes.root_raised_cosine(4, 4, 1, 0.12, 129)
    return from_memory(filters.interp_fir_filter_ccf(4, taps)) - from_memory()


def clip(path: str) -> float:
    graph, source, divide = gr.top_block(), blocks.file_source(SIZE, path), blocks.divide_cc()
    graph.connect(
        source, blocks.complex_to_mag(), analog.rail_ff(CEILING, 1e30), blocks.float_to_complex(), (divide, 1)
    )
    taps = filters.firdes.root_raised_cosine(CEILING, 4, 1, 0.12, 129)
    graph.connect(source, divide, filters.fft_filter_ccf(1, taps), blocks.file_sink(SIZE, os.devnull))
    return float(seconds(graph) / (os.path.getsize(path) / SIZE))


if __name__ == "__main__":
    print(rrc() if sys.argv[1] == "rrc" else clip(sys.argv[2]))
