"""Writes `in.cf32` again with the usual Python packages (`write`), or checks lowcrest's files with them (`check`)."""

import sys

import numpy as np
import RsWaveform
import sigmf
from scipy.io import wavfile


def write() -> None:
    x = np.fromfile("in.cf32", np.complex64)
    pairs = np.column_stack([x.real, x.imag])
    np.save("a.npy", x)
    np.save("b.npy", x.astype(">c16").reshape(50, -1))
    np.save("c.npy", pairs)
    np.savetxt("d.txt", x)
    np.savetxt("e.csv", pairs, delimiter=",", header="I,Q")
    wavfile.write("f.wav", 2_000_000, pairs)
    wavfile.write("g.wav", 2_000_000, (pairs * 2.0**31).astype(np.int32))
    x.tofile("in.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 2e6, "core:author": "a test"}
    recording = sigmf.SigMFFile(data_file="in.sigmf-data", global_info=about)
    recording.add_capture(0, {"core:frequency": 433e6})
    recording.add_annotation(100, 200, {"core:label": "burst"})
    recording.tofile("in.sigmf-meta")
    recording.archive("h.sigmf")
    waveform = RsWaveform.RsWaveform()
    waveform.data[0] = x.astype(np.complex128)
    waveform.meta[0].update({"clock": 2e6, "comment": "a test"})
    waveform.save("i.wv")
    print("i.wv")
    print("a.npy", "b.npy", "c.npy", "d.txt", "e.csv", "f.wav", "g.wav", "in.sigmf-meta", "h.sigmf", sep="\n")


def check() -> None:
    rate, pairs = wavfile.read("out.wav")
    assert rate == 2_000_000
    text = np.loadtxt("out.csv", np.float32, delimiter=",", skiprows=1)
    found = [np.fromfile("out.cf32", np.complex64), np.load("out.npy"), pairs @ [1, 1j], text @ [1, 1j]]
    for name in ["out.sigmf-meta", "packed.sigmf", "bare.sigmf-meta"]:
        recording = sigmf.sigmffile.fromfile(name)
        recording.validate()
        assert recording.get_global_field("lowcrest:processing") == ["peak-cancel"]
        if name != "bare.sigmf-meta":
            assert recording.get_annotations()[0]["core:label"] == "burst"
            assert recording.get_captures()[0]["core:frequency"] == 433e6
        found.append(recording.read_samples())
    assert all(np.array_equal(samples, found[0]) for samples in found)
    waveform = RsWaveform.RsWaveform(file="out.wv")
    assert waveform.meta[0]["clock"] == 2e6
    assert np.abs(waveform.data[0] - found[0]).max() < 1e-4
    assert abs(waveform.meta[0]["rms"] + 10 * np.log10(np.mean(np.abs(found[0]) ** 2))) < 0.01
    print(len(found), "files agree")


if __name__ == "__main__":
    {"write": write, "check": check}[sys.argv[1]]()
