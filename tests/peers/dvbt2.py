"""GNU Radio's DVB-T2 8K symbols, and its tone reservation on them.

`dvbt2.py make FRAMES OUT` writes symbols without guard intervals, their reserved tones empty.
`dvbt2.py reserve IN OUT` runs 50 iterations of GNU Radio's block, and prints the CPU seconds taken.
"""

import sys
import time

import numpy as np
from gnuradio import blocks, dtv, gr

SIZE = 8192
CELLS = 406_504
MODE = [dtv.CARRIERS_NORMAL, dtv.FFTSIZE_8K, dtv.PILOT_PP7, dtv.GI_1_128, 60, dtv.PAPR_TR, dtv.VERSION_111]


def main(job: str, source: str, target: str) -> None:
    if job == "make":
        grid = 2 * np.random.default_rng(7).integers(8, size=2 * CELLS * int(source)) - 7
        first = blocks.vector_source_c((grid / 42**0.5).astype(np.float32).view(np.complex64))
        first.set_min_output_buffer(4 * CELLS)
        rest = [dtv.PREAMBLE_T2_SISO, dtv.MISO_TX1, dtv.EQUALIZATION_OFF, dtv.BANDWIDTH_8_0_MHZ]
        second = dtv.dvbt2_pilotgenerator_cc(*MODE, *rest, SIZE)
    else:
        first = blocks.file_source(8 * SIZE, source)
        second = dtv.dvbt2_paprtr_cc(*MODE, 2.6, 50, SIZE)
    top = gr.top_block()
    top.connect(first, second, blocks.file_sink(8 * SIZE, target))
    before = time.process_time()
    top.run()
    print(time.process_time() - before)


if __name__ == "__main__":
    main(*sys.argv[1:])
