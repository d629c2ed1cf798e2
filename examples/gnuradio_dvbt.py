"""GNU Radio's DVB-T transmitter and receiver (2K, 16-QAM, rate 1/2), each at one end of a pipe of cf32.

python3 gnuradio_dvbt.py send in.ts | lowcrest reduce - -o - --papr 8 | python3 gnuradio_dvbt.py receive out.ts
"""

import os
import sys

from gnuradio import blocks, digital, dtv, fft, gr

SIZE, CELLS, CARRIERS, GUARD = 2048, 1512, 1705, 64
QAM, RATE, MODE = dtv.MOD_16QAM, dtv.C1_2, dtv.T2k
SAMPLE = gr.sizeof_gr_complex
PILOTS = (SAMPLE, CELLS, SIZE, QAM, dtv.NH, RATE, RATE, dtv.GI_1_32, MODE, 1, 0)
REED_SOLOMON = (2, 8, 0x11D, 255, 239, 8, 51, 8)


def transmitter(path: str, descriptor: int) -> list[gr.basic_block]:
    return [
        blocks.file_source(1, path),
        dtv.dvbt_energy_dispersal(1),
        dtv.dvbt_reed_solomon_enc(*REED_SOLOMON),
        dtv.dvbt_convolutional_interleaver(136, 12, 17),
        dtv.dvbt_inner_coder(1, CELLS, QAM, dtv.NH, RATE),
        dtv.dvbt_bit_inner_interleaver(CELLS, QAM, dtv.NH, MODE),
        dtv.dvbt_symbol_inner_interleaver(CELLS, MODE, 1),
        dtv.dvbt_map(CELLS, QAM, dtv.NH, MODE, 1),
        dtv.dvbt_reference_signals(*PILOTS),
        digital.ofdm_cyclic_prefixer(SIZE, SIZE + GUARD, 0, ""),
        blocks.file_descriptor_sink(SAMPLE, descriptor),
    ]


def receiver(path: str) -> list[gr.basic_block]:
    return [
        blocks.file_descriptor_source(SAMPLE, sys.stdin.fileno()),
        dtv.dvbt_ofdm_sym_acquisition(1, SIZE, CARRIERS, GUARD, 30),
        fft.fft_vcc(SIZE, True, fft.window.rectangular(SIZE), True),
        dtv.dvbt_demod_reference_signals(SAMPLE, SIZE, CELLS, *PILOTS[3:]),
        dtv.dvbt_demap(CELLS, QAM, dtv.NH, MODE, 1),
        dtv.dvbt_symbol_inner_interleaver(CELLS, MODE, 0),
        dtv.dvbt_bit_inner_deinterleaver(CELLS, QAM, dtv.NH, MODE),
        blocks.vector_to_stream(1, CELLS),
        dtv.dvbt_viterbi_decoder(QAM, dtv.NH, RATE, 768),
        dtv.dvbt_convolutional_deinterleaver(136, 12, 17),
        dtv.dvbt_reed_solomon_dec(*REED_SOLOMON),
        dtv.dvbt_energy_descramble(8),
        blocks.file_sink(1, path),
    ]


def main(end: str, path: str) -> None:
    # GNU Radio logs to standard output, so the samples get a descriptor of their own.
    samples = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    graph = gr.top_block()
    graph.connect(*(transmitter(path, samples) if end == "send" else receiver(path)))
    graph.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
