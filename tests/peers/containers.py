"""Files of MATLAB, NumPy, SigMF, signal generators and sox go through lowcrest, and other programs read them back.

Each function is one test, and its name is the argument. It works in the current folder.
"""

import gzip
import hashlib
import lzma
import subprocess
import sys
import tarfile
import wave
from pathlib import Path

import hdf5storage
import numpy as np
import RsWaveform
import scipy.io
import scipy.signal
import scipy.sparse
import sigmf
from command import lowcrest, refused


def noise(seed, samples=12000):
    """One period of noise in half of the rate, with an RMS of 0.15."""
    rng = np.random.default_rng(seed)
    bins = (rng.normal(size=samples) + 1j * rng.normal(size=samples)) * (abs(np.fft.fftfreq(samples)) < 0.25)
    x = np.fft.ifft(bins)
    return (0.15 * x / np.std(x)).astype(np.complex64)


def peak_db(x):
    """The true peak, away from the ends."""
    return 20 * np.log10(abs(scipy.signal.resample(x, 8 * len(x))[800:-800]).max())


def papr_db(x):
    return peak_db(x) - 10 * np.log10(np.mean(abs(x) ** 2))


def warned(report, *hints):
    return any(all(hint in warning for hint in hints) for warning in report["warnings"])


X = noise(1)
PAIRS = np.column_stack([X.real, X.imag])
X.tofile("x.cf32")
lowcrest("reduce x.cf32 -o y.cf32")
Y = np.fromfile("y.cf32", np.complex64)
Y_PAIRS = np.column_stack([Y.real, Y.imag])
assert abs(papr_db(Y) - 7) < 0.15 < papr_db(X) - 9


def same(found, expected):
    return found.shape == expected.shape and found.dtype == expected.dtype and np.array_equal(found, expected)


def matlab():
    forms = [lambda x: x[:, None].astype(complex), lambda x: x[None, :], lambda x: x.reshape(-1, 400).T]
    forms += [lambda x: np.column_stack([x.real, x.imag]), lambda x: np.array([x.real, x.imag], float)]
    others = {"note": "hello", "cells": np.array(["a", 1.5], object), "taps": np.arange(5.0), "pilots": np.ones(8) * 1j}
    others |= {"sparse": scipy.sparse.eye(3).tocsc(), "flags": np.array([True, False])}
    for compressed in (False, True):
        for form in forms:
            scipy.io.savemat("in.mat", others | {"x": form(X), "Fs": 15360000}, do_compression=compressed)
            assert lowcrest("measure in.mat")["rate_hz"] == 15.36e6
            lowcrest("reduce in.mat -o out.mat")
            before, after = scipy.io.loadmat("in.mat"), scipy.io.loadmat("out.mat")
            assert same(after["x"], form(Y)) and list(after) == list(before)
            assert all(repr(before[name]) == repr(after[name]) for name in [*others, "Fs"])
            assert Path("out.mat").read_bytes()[128] == (15 if compressed else 14)

    scipy.io.savemat("in.mat", {"wave": {"type": "OFDM", "waveform": X[:, None], "Fs": 1e6, "config": {"n": 64}}})
    lowcrest("reduce in.mat -o out.mat --rate 2M --duration 0.001")
    wave = scipy.io.loadmat("out.mat", simplify_cells=True)["wave"]
    assert (wave["type"], wave["waveform"].shape, wave["Fs"], wave["config"]) == ("OFDM", (2000,), 2e6, {"n": 64})

    scipy.io.savemat("in.mat", {"words": np.round(PAIRS * 32768).astype(np.int16)})
    lowcrest("reduce in.mat -o out.mat")
    words = scipy.io.loadmat("out.mat")["words"]
    assert words.dtype == np.int16 and abs(words / 32768 - Y_PAIRS).max() < 1e-3

    scipy.io.savemat("two.mat", {"tx": X, "rx": 0.5 * X, "fc": 2.4e9})
    refused("measure two.mat", "--variable", "tx", "rx")
    compared = lowcrest("measure two.mat --variable rx --reference two.mat --reference-variable tx")
    assert abs(compared["blocks"]["reference"]["gain_db"] + 6.02) < 0.01
    assert warned(lowcrest("reduce two.mat -o out.npy --variable tx"), "rx", "2.4 GHz")

    for name, first_type in [("mat", 15), ("mat5", 14)]:
        lowcrest(f"reduce x.cf32 -o new.mat --rate 1M --out-format {name}")
        new = scipy.io.loadmat("new.mat")
        assert same(new["waveform"], Y[:, None].astype(complex)) and new["fs"] == 1e6
        assert Path("new.mat").read_bytes()[128] == first_type

    scipy.io.savemat("old.mat", {"x": X}, format="4")
    lowcrest("reduce old.mat -o out.mat")
    assert same(scipy.io.loadmat("out.mat")["x"], Y[None])


def matlab_7_3():
    variables = {"s": {"x": X[:, None].astype(complex), "fs": 1e6}, "note": "5 µs, 50 Ω", "cells": [1.0, "a"]}
    hdf5storage.savemat("in.mat", variables, store_python_metadata=False)
    assert warned(lowcrest("reduce in.mat -o out.mat"), "version 7", "cells")
    after = scipy.io.loadmat("out.mat", simplify_cells=True)
    assert same(after["s"]["x"], Y.astype(complex)) and after["s"]["fs"] == 1e6 and after["note"] == "5 µs, 50 Ω"


def numpy():
    forms = [lambda x: x.astype(">c16"), lambda x: x.reshape(30, -1), lambda x: np.array([x.real, x.imag]).T]
    forms += [lambda x: np.asfortranarray(x.reshape(30, -1)), lambda x: np.array([x.real, x.imag]), lambda x: x[None]]
    for form in forms:
        np.save("in.npy", form(X))
        lowcrest("reduce in.npy -o out.npy")
        assert same(np.load("out.npy"), form(Y))
        for save in (np.savez, np.savez_compressed):
            save("in.npz", label="hello", x=form(X), sample_rate=2_000_000, taps=np.arange(5))
            assert lowcrest("reduce in.npz -o out.npz")["before"]["rate_hz"] == 2e6
            with np.load("out.npz") as after:
                assert after.files == ["label", "x", "sample_rate", "taps"] and same(after["x"], form(Y))
                assert after["label"] == "hello" and same(after["taps"], np.arange(5))
    lowcrest("reduce x.cf32 -o new.npz --rate 1M")
    with np.load("new.npz") as new:
        assert same(new["waveform"], Y) and new["fs"] == 1e6


def compressed():
    for extension, module in [("gz", gzip), ("xz", lzma)]:
        Path(f"in.cf32.{extension}").write_bytes(module.compress(X.tobytes()))
        lowcrest(f"reduce in.cf32.{extension} -o out.cf32.{extension}")
        assert module.decompress(Path(f"out.cf32.{extension}").read_bytes()) == Y.tobytes()
    X.tofile("in.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 2e6, "core:author": "a test"}
    recording = sigmf.SigMFFile(data_file="in.sigmf-data", global_info=about)
    recording.add_capture(0, {"core:frequency": 433e6})
    recording.add_annotation(100, 200, {"core:label": "burst"})
    for extension in ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"]:
        recording.archive(f"in.{extension}")
        assert not warned(lowcrest(f"reduce in.{extension} -o out.{extension}"), "sigmf")
        after = sigmf.sigmffile.fromfile(f"out.{extension}")
        after.validate()
        assert np.array_equal(after.read_samples(), Y) and after.get_annotations()[0]["core:label"] == "burst"
        assert after.get_global_field("core:sha512") == hashlib.sha512(Y.tobytes()).hexdigest()


def generators():
    capture = RsWaveform.IqTar()
    capture.data[0] = X.astype(complex)
    capture.meta[0].update({"clock": 2e6, "comment": "a test", "center_frequency": 433e6, "scalingfactor": 2.0})
    capture.save("in.iq.tar")
    assert not warned(lowcrest("reduce in.iq.tar -o out.iq.tar"), "iq.tar")
    after = RsWaveform.IqTar(file="out.iq.tar")
    assert abs(after.data[0] - 2 * Y).max() < 1e-4
    assert (after.meta[0]["clock"], after.meta[0]["comment"]) == (2e6, "a test")
    with tarfile.open("in.iq.tar", "a") as archive:
        archive.add("x.cf32", "notes.txt")
    lowcrest("reduce in.iq.tar -o out.iq.tar")
    with tarfile.open("out.iq.tar") as archive:
        assert archive.extractfile("notes.txt").read() == X.tobytes()
    assert warned(lowcrest("reduce out.iq.tar -o out.sigmf-meta"), "notes.txt", "Comment")
    lowcrest("reduce out.sigmf-meta -o new.iq.tar --papr 30")
    assert float(RsWaveform.IqTar(file="new.iq.tar").meta[0]["centerfrequency"]) == 433e6
    with tarfile.open("new.iq.tar") as archive:
        assert archive.getnames() == ["new.xml", "new.complex.1ch.float32"]

    scipy.io.savemat("wave.mat", {"waveform": X[:, None].astype(complex), "fs": 30.72e6})
    assert lowcrest("reduce wave.mat -o wave.wv --papr 7 --loop --peak-dbfs -0.5")["warnings"] == []
    played = RsWaveform.RsWaveform(file="wave.wv")
    looped = np.tile(played.data[0], 2)
    assert abs(peak_db(looped) + 0.5) < 0.05 and abs(papr_db(looped) - 7) < 0.15
    assert played.meta[0]["clock"] == 30.72e6 and abs(played.meta[0]["rms"] - 7.5) < 0.15


def channels():
    antennas = np.column_stack([0.8 * X, noise(2), 0 * X, 0.3 * noise(3)]).astype(np.complex64)
    antennas.tofile("in.cf32")
    report = lowcrest("reduce in.cf32 -o out.cf32 --channels 4")
    reduced = np.fromfile("out.cf32", np.complex64).reshape(-1, 4)
    assert abs(papr_db(reduced[:, 1]) - 7) < 0.15 and [one["silent"] for one in report["channels"]] == [0, 0, 1, 0]
    assert all(abs(peak_db(reduced[:, k]) - report["ceiling_dbfs"]) < 0.1 for k in (0, 1))
    assert np.array_equal(reduced[:, 2:], antennas[:, 2:])

    for form in [lambda x: x, lambda x: x.T, lambda x: x.T.copy(), lambda x: np.stack([x.real, x.imag], -1)]:
        np.save("in.npy", form(antennas))
        lowcrest("reduce in.npy -o out.npy")
        assert same(np.load("out.npy"), form(reduced))
        scipy.io.savemat("in.mat", {"x": form(antennas)})
        lowcrest("reduce in.mat -o out.mat")
        assert same(scipy.io.loadmat("out.mat")["x"], form(reduced))

    antennas.tofile("in.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:sample_rate": 1e6}
    sigmf.SigMFFile(data_file="in.sigmf-data", global_info=about).tofile("in.sigmf-meta")
    lowcrest("reduce in.sigmf-meta -o out.sigmf-meta")
    assert np.array_equal(sigmf.sigmffile.fromfile("out.sigmf-meta").read_samples(), reduced)


def sox():
    raw = "-t raw -r 48000 -c 2 -e float -b 32"
    for name, options in [("cs16be", "-e signed -b 16 -B"), ("cf32be", "-e float -b 32 -B")]:
        subprocess.run(f"sox -D {raw} x.cf32 -t raw {options} in.{name}", shell=True, check=True)
        lowcrest(f"reduce in.{name} -o out.{name}")
        subprocess.run(f"sox -D -t raw -r 48000 -c 2 {options} out.{name} {raw} back.cf32", shell=True, check=True)
        assert abs(np.fromfile("back.cf32", np.complex64) - Y).max() < 1e-3
    subprocess.run(
        f"cat x.cf32 | sox -V1 -D {raw} - -t wav -b 16 -e signed - | cat > piped.wav", shell=True, check=True
    )
    lowcrest("reduce piped.wav -o out.wav --out-format wav16")
    with wave.open("out.wav") as plain:
        assert (plain.getframerate(), plain.getnframes()) == (48000, len(X))
    subprocess.run(f"sox out.wav {raw} back.cf32 && sox out.wav out.w64", shell=True, check=True)
    assert abs(np.fromfile("back.cf32", np.complex64) - Y).max() < 1e-3
    refused("measure out.w64", "Wave64")


if __name__ == "__main__":
    globals()[sys.argv[1]]()
