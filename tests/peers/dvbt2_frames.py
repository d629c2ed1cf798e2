"""Whole DVB-T2 signals from GNU Radio go through lowcrest, and NumPy judges them. The arguments are a function and its own.

The reserved tones are taken to be the cells that GNU Radio leaves at zero, so no table is shared with lowcrest.
"""

import json
import os
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from gnuradio import blocks, dtv, gr

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).parents[2] / "examples"))
from gnuradio_dvbt2 import Mode, Transmitter  # noqa: E402

P1 = 2048
MODES = {
    "1k": Mode(1024, "1/16", 4, 4, 400, 9, extended=False, rotated=False),
    "2k": Mode(2048, "1/8", 2, 16, 200, 19, extended=False, rotated=False),
    "4k": Mode(4096, "1/32", 7, 64, 100, 31, extended=False),
    "8k": Mode(8192, "1/128", 7, 64, 60, 37, extended=False),
    "8k-pp1": Mode(8192, "1/4", 1, 16, 60, 23, rotated=False),
    "8k-pp8": Mode(8192, "1/16", 8, 64, 60, 37, extended=False),
    "8k-miso": Mode(8192, "1/16", 3, 64, 60, 36, extended=False, miso=True),
    "16k": Mode(16384, "19/128", 3, 64, 60, 73),
    "32k": Mode(),
    "32k-pp4": Mode(32768, "1/16", 4, 256, 61, 200),
    "8k-pp5-tilted": Mode(8192, "19/256", 5, 64, 60, 36, tilted=True),
    "16k-pp6": Mode(16384, "1/32", 6, 64, 30, 36, extended=False),
}
WITHOUT_CLOSING_SYMBOL = ["8k", "8k-pp8", "32k"]
# The most that one sample in a million may be over the mean, in dB, on ten million samples.
TARGETS = {"2k": 9.0, "8k": 8.3, "32k": 8.1}


def symbols_in(mode):
    return max(1, 16384 // mode.fft) + mode.data_symbols


def guard_of(mode):
    return int(mode.fft * Fraction(mode.guard))


def frame_samples(mode):
    return P1 + symbols_in(mode) * (mode.fft + guard_of(mode))


def run(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    started = time.process_time()
    graph.run()
    return time.process_time() - started


def add_guards_and_p1(mode, symbols, name):
    run(blocks.file_source(8 * mode.fft, symbols), *Transmitter(mode).framer(), blocks.file_sink(8, name))
    x = np.fromfile(name, np.complex64)
    return x[: len(x) // frame_samples(mode) * frame_samples(mode)]


def write_stream(packets):
    stream = np.random.default_rng(5).integers(128, size=(packets, 188), dtype=np.uint8)
    stream[:, 0] = 0x47
    stream.tofile("in.ts")


def transmit(mode, frames):
    """Also leaves the symbols in symbols.cf32, and the frames in in.cf32."""
    write_stream((frames + 1) * mode.fec_blocks * 29)
    sender = Transmitter(mode)
    run(
        blocks.file_source(1, "in.ts"),
        *sender.coder(),
        *sender.modulator(),
        blocks.file_sink(8 * mode.fft, "symbols.cf32"),
    )
    os.truncate("symbols.cf32", 8 * frames * symbols_in(mode) * mode.fft)
    x = add_guards_and_p1(mode, "symbols.cf32", "in.cf32")
    assert len(x) == frames * frame_samples(mode) and x.any()
    return x


def fill_tones(mode, clip, iterations):
    """Runs GNU Radio's own block on symbols.cf32, and gives its CPU seconds."""
    block = dtv.dvbt2_paprtr_cc(*Transmitter(mode).ofdm, clip, iterations, mode.fft)
    return run(blocks.file_source(8 * mode.fft, "symbols.cf32"), block, blocks.file_sink(8 * mode.fft, "filled.cf32"))


def lowcrest(x, options=""):
    x.astype(np.complex64).tofile("in.cf32")
    command = [os.environ["LOWCREST"], *f"reduce in.cf32 -o out.cf32 --standard dvb-t2 --json {options}".split()]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return None, done.stderr
    return np.fromfile("out.cf32", np.complex64), json.loads(done.stdout)


def db(power):
    return 10 * np.log10(power)


def true_powers(x, block=1 << 16, margin=4096):
    """The highest powers, over the mean, among four points a sample."""
    mean = np.mean(abs(x) ** 2)
    padded = np.pad(x, (margin, block))
    highest = []
    for start in range(0, len(x), block - 2 * margin):
        bins = np.fft.fft(padded[start : start + block])
        points = 4 * np.fft.ifft(np.insert(bins, block // 2, np.zeros(3 * block)))[4 * margin : -4 * margin]
        powers = abs(points) ** 2 / mean
        highest.append(powers[powers > 4])
    return np.sort(np.concatenate(highest))[::-1]


def one_in_a_million_db(x):
    return db(true_powers(x)[4 * len(x) // 10**6])


def cells_of(x, mode, oversample=1):
    """Each frame's P1, and its symbols' guards, bodies and bins."""
    frames = x.reshape(-1, oversample * frame_samples(mode))
    symbols = frames[:, oversample * P1 :].reshape(len(frames), symbols_in(mode), -1)
    guards, bodies = np.split(symbols, [oversample * guard_of(mode)], axis=2)
    return frames[:, : oversample * P1], guards, bodies, np.fft.fftshift(np.fft.fft(bodies), axes=2)


def tones_and_data_power(cells, mode, has_closing_symbol):
    """Where the tones are, and the power of a data cell as the P2 pilots give it."""
    powers = abs(cells) ** 2
    used = np.flatnonzero(powers[0, 0] > 1e-6 * powers.mean())
    tones = powers < 1e-9 * powers.mean()
    tones[:, :, : used[0]] = tones[:, :, used[-1] :] = False
    if has_closing_symbol:
        tones[:, -1] = tones[:, 0]
    assert (tones.sum(axis=2) == max(10, 18 * mode.fft // 2048)).all()
    boost = (37 if mode.fft == 32768 and not mode.miso else 31) / 25
    return tones, np.mean(abs(cells[0, 0, used[0] : used[-1] : 6])) ** 2 / boost


def judge(x, y, mode, has_closing_symbol):
    """Gives the error on all cells but the tones, each over the power of a data cell."""
    p1, _, _, before = cells_of(x, mode)
    new_p1, guards, bodies, after = cells_of(y, mode)
    tones, data_power = tones_and_data_power(before, mode, has_closing_symbol)
    assert np.array_equal(p1, new_p1) and np.array_equal(guards, bodies[:, :, -guard_of(mode) :])
    assert 9.9 < db(np.max(abs(after[tones]) ** 2) / data_power) <= (10.05 if mode.tilted else 10.0)
    return abs(after - before)[~tones] ** 2 / data_power, before[~tones]


def every_mode():
    for name, mode in MODES.items():
        x = transmit(mode, -(-(10**7) // frame_samples(mode)) if name in TARGETS else 2)
        y, report = lowcrest(x)
        found = report["standard"]["mode"]
        has_closing_symbol = name not in WITHOUT_CLOSING_SYMBOL
        expected = {key: getattr(mode, key) for key in ["fft", "guard", "pilot_pattern", "extended", "miso"]}
        expected |= {"closing_symbol": has_closing_symbol, "frame_symbols": symbols_in(mode)}
        assert {key: found[key] for key in expected} == expected and report["warnings"] == [], report
        errors, _ = judge(x, y, mode, has_closing_symbol)
        peak_db = one_in_a_million_db(y)
        print(f"{name}: {one_in_a_million_db(x):.2f} to {peak_db:.2f} dB, other cells {db(errors.max()):.0f} dB")
        assert db(errors.max()) < -100 and peak_db <= TARGETS.get(name, 9.7)


def with_a_target():
    for name, frames in [("8k", 20), ("8k-pp1", 2)]:
        mode = MODES[name]
        x = transmit(mode, frames)
        y, report = lowcrest(x, "--papr 7.5")
        errors, before = judge(x, y, mode, name not in WITHOUT_CLOSING_SYMBOL)
        is_used = abs(before) ** 2 > 1e-9 * np.mean(abs(before) ** 2)
        mer_db = -db(errors[is_used].mean())
        without_p1 = y.reshape(frames, -1) * (np.arange(frame_samples(mode)) >= P1)
        print(
            f"{name}: {one_in_a_million_db(y):.2f} dB, at most {db(true_powers(without_p1.ravel())[0]):.2f}, MER {mer_db:.1f} dB"
        )
        assert mer_db >= 45 and abs(report["standard"]["mer_db"] - mer_db) < 0.7 and db(errors[~is_used].max()) < -100
        assert name not in TARGETS or one_in_a_million_db(y) < 7.55
    assert "under the peak of P1" in str(lowcrest(x, "--papr 6")[1]["warnings"])
    assert lowcrest(x, "--papr 10")[1]["warnings"] == []


def unusable_tones():
    _, error = lowcrest(transmit(MODES["2k"]._replace(reserved=False), 2))
    assert "not reserved" in error and "PAPR_TR" in error, error
    for name, clip in [("2k", 3.3), ("8k", 2.6), ("32k", 2.6)]:
        transmit(MODES[name], 1)
        fill_tones(MODES[name], clip, 10)
        y, said = lowcrest(add_guards_and_p1(MODES[name], "filled.cf32", "peer.cf32"))
        assert "already filled" in (said if y is None else str(said["warnings"])), said


def changes_of_mode():
    parts = [transmit(MODES[name], 1) for name in ["8k-pp1", "1k", "32k", "8k-miso", "8k-pp8"]]
    alone = [lowcrest(part)[0] for part in parts]
    y, report = lowcrest(np.concatenate(parts))
    assert np.array_equal(y, np.concatenate(alone)) and report["standard"]["mode_changes"] == 4


def from_the_example():
    write_stream(15000)
    example = Path(__file__).parents[2] / "examples/gnuradio_dvbt2.py"
    graph = Path(__file__).parents[2] / "flowgraphs/dvb-t2.toml"
    pipe = f"{sys.executable} {example} in.ts | $LOWCREST run {graph} --set sink.path=out.cf32 --json"
    report = json.loads(subprocess.run(pipe, shell=True, check=True, capture_output=True).stdout)
    assert report["standard"]["frames"] >= 2 and report["peak_gain_db"] > 3, report


def make(name):
    """For the benchmark, as are the next two."""
    transmit(MODES[name], -(-(10**7) // frame_samples(MODES[name])))
    print(0)


def reserve(name):
    print(fill_tones(MODES[name], 2.6, 50))


def advantage_db(name):
    theirs = one_in_a_million_db(add_guards_and_p1(MODES[name], "filled.cf32", "peer.cf32"))
    print(theirs - one_in_a_million_db(np.fromfile("out.cf32", np.complex64)))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
