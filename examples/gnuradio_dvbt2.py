"""GNU Radio's DVB-T2 transmitter, with its tones reserved and left empty. It writes cf32 to standard output.

python3 gnuradio_dvbt2.py in.ts | lowcrest reduce - -o out.cf32 --standard dvb-t2
"""

import os
import sys
from fractions import Fraction
from typing import NamedTuple

from gnuradio import blocks, digital, dtv, gr

SAMPLE = gr.sizeof_gr_complex
FEC = (dtv.FECFRAME_NORMAL, dtv.C2_3)
TIME_INTERLEAVER_BLOCKS = 3
Chain = list[gr.basic_block]


class Mode(NamedTuple):
    """The default is the 32K mode of the United Kingdom."""

    fft: int = 32768
    guard: str = "1/128"
    pilot_pattern: int = 7
    qam: int = 256
    data_symbols: int = 59
    fec_blocks: int = 200
    extended: bool = True
    rotated: bool = True
    miso: bool = False
    reserved: bool = True
    tilted: bool = False


class Transmitter:
    """The blocks of one mode, in three rows. A block that fills the tones would go before the last."""

    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        has_own_code = mode.fft in (8192, 32768) and Fraction(mode.guard) not in (1 / 32, 1 / 16, 1 / 8, 1 / 4)
        self.size = getattr(dtv, f"FFTSIZE_{mode.fft >> 10}K{'_T2GI' if has_own_code else ''}")
        self.guard = getattr(dtv, f"GI_{mode.guard.replace('/', '_')}")
        self.carriers = dtv.CARRIERS_EXTENDED if mode.extended else dtv.CARRIERS_NORMAL
        self.pilots = getattr(dtv, f"PILOT_PP{mode.pilot_pattern}")
        self.preamble = dtv.PREAMBLE_T2_MISO if mode.miso else dtv.PREAMBLE_T2_SISO
        self.papr = dtv.PAPR_TR if mode.reserved else dtv.PAPR_OFF
        self.ofdm = (self.carriers, self.size, self.pilots, self.guard, mode.data_symbols, self.papr, dtv.VERSION_111)

    def coder(self) -> Chain:
        """From a transport stream to the cells of each frame."""
        mode = self.mode
        qam = getattr(dtv, "MOD_QPSK" if mode.qam == 4 else f"MOD_{mode.qam}QAM")
        rotation = dtv.ROTATION_ON if mode.rotated else dtv.ROTATION_OFF
        standard = (dtv.STANDARD_DVBT2, *FEC)
        pipe = (*FEC, qam, rotation, mode.fec_blocks, TIME_INTERLEAVER_BLOCKS)
        frame = (self.carriers, self.size, self.guard, dtv.L1_MOD_16QAM, self.pilots, 2, mode.data_symbols)
        signalling = (self.papr, dtv.VERSION_111, self.preamble, dtv.INPUTMODE_NORMAL, dtv.RESERVED_OFF)
        return [
            dtv.dvb_bbheader_bb(*standard, dtv.RO_0_35, dtv.INPUTMODE_NORMAL, dtv.INBAND_OFF, mode.fec_blocks, 0),
            dtv.dvb_bbscrambler_bb(*standard),
            dtv.dvb_bch_bb(*standard),
            dtv.dvb_ldpc_bb(*standard, dtv.MOD_OTHER),
            dtv.dvbt2_interleaver_bb(*FEC, qam),
            dtv.dvbt2_modulator_bc(FEC[0], qam, rotation),
            dtv.dvbt2_cellinterleaver_cc(FEC[0], qam, mode.fec_blocks, TIME_INTERLEAVER_BLOCKS),
            dtv.dvbt2_framemapper_cc(*pipe, *frame, *signalling, dtv.L1_SCRAMBLED_OFF, dtv.INBAND_OFF),
        ]

    def modulator(self) -> Chain:
        """From cells to symbols without guards."""
        tilt = dtv.EQUALIZATION_ON if self.mode.tilted else dtv.EQUALIZATION_OFF
        output = (dtv.MISO_TX1, tilt, dtv.BANDWIDTH_8_0_MHZ, self.mode.fft)
        return [
            dtv.dvbt2_freqinterleaver_cc(*self.ofdm, self.preamble),
            dtv.dvbt2_pilotgenerator_cc(*self.ofdm, self.preamble, *output),
        ]

    def framer(self) -> Chain:
        """From those symbols to frames."""
        fft, symbols = self.mode.fft, self.mode.data_symbols
        p1 = (self.carriers, self.size, self.guard, symbols, self.preamble, dtv.SHOWLEVELS_OFF, 3.3)
        return [
            digital.ofdm_cyclic_prefixer(fft, int(fft * (1 + Fraction(self.mode.guard))), 0, ""),
            dtv.dvbt2_p1insertion_cc(*p1),
        ]


def main(path: str) -> None:
    # GNU Radio logs to standard output, so the samples get a descriptor of their own.
    samples = blocks.file_descriptor_sink(SAMPLE, os.dup(sys.stdout.fileno()))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    sender = Transmitter(Mode())
    graph = gr.top_block()
    graph.connect(blocks.file_source(1, path), *sender.coder(), *sender.modulator(), *sender.framer(), samples)
    graph.run()


if __name__ == "__main__":
    main(sys.argv[1])
