"""SciPy and NumPy write arrays of many layouts, and read back what lowcrest makes of them.

Each function is one test, and its name is the argument. It works in the current folder.
"""

import struct
import sys
from pathlib import Path

import numpy as np
import scipy.io
from command import lowcrest, refused


def codes(report):
    return [notice["code"] for notice in report["notices"]]


def save(name, variables, **options):
    if name.endswith("npz"):
        np.savez(name, **variables)
    else:
        scipy.io.savemat(name, variables, **options)


def load(name):
    return dict(np.load(name)) if name.endswith("npz") else scipy.io.loadmat(name, simplify_cells=True)


def through_raw(samples, extension, options):
    """What the same command makes of bare samples."""
    samples.tofile(f"x.{extension}")
    lowcrest(f"reduce x.{extension} -o y.{extension} {options}")
    return np.fromfile(f"y.{extension}", samples.dtype)


X = np.fromfile("in.cf32", np.complex64)
PAIRS = np.column_stack([X.real, X.imag])
QUIETER = "--method none --peak-dbfs -20"


def pairs():
    y = through_raw(X, "cf32", QUIETER)
    for name, options in [("in.npz", {}), ("in.mat", {}), ("in.mat", {"do_compression": True})]:
        out = name.replace("in", "out")
        save(name, {"Q": X.imag, "note": "kept", "I": X.real}, **options)
        refused(f"measure {name}", "--variable I,Q")
        refused(f"measure {name} --variable I,I", "two real arrays")
        lowcrest(f"reduce {name} -o {out} --variable I,Q {QUIETER}")
        after = load(out)
        assert np.array_equal(after["I"] + 1j * after["Q"], y) and after["I"].dtype == np.float32
        assert after["note"] == "kept"
        save(name, {"Ch1_Data": np.column_stack([abs(X), np.angle(X)]), "Format": "polar"}, **options)
        refused(f"measure {name}", "polar")
        save(name, {"mag": abs(X), "phase": np.angle(X)}, **options)
        refused(f"measure {name} --variable mag,phase", "polar")


def real():
    x = X.real[:-1].copy()
    y = through_raw(x, "f32", QUIETER)
    np.save("in.npy", x)
    assert "read-as-real" in codes(lowcrest(f"reduce in.npy -o out.npy {QUIETER}"))
    assert np.array_equal(np.load("out.npy"), y) and np.load("out.npy").dtype == np.float32
    for name in ["in.npz", "in.mat"]:
        out = name.replace("in", "out")
        save(name, {"audio": x.astype(float), "fs": 8000, "pilots": np.ones(8) * 1j})
        lowcrest(f"reduce {name} -o {out} {QUIETER}")
        assert np.array_equal(load(out)["audio"], y) and load(out)["audio"].dtype == float
        lowcrest(f"reduce x.f32 -o {out} {QUIETER}")
        assert np.array_equal(load(out)["waveform"], y) and load(out)["waveform"].dtype.kind == "f"
    np.save("in.npy", np.column_stack([np.arange(len(X)), PAIRS]))
    refused("measure in.npy", "real-valued")


def version_4():
    y = through_raw(X, "cf32", QUIETER)
    about = {"Ch1_Clock_Hz": 2e6, "Ch1_CFrequency_Hz": 915e6, "Ch2_Clock_Hz": 3e6, "Format": "complex"}
    save("in.mat", about | {"Ch1_Data": PAIRS}, format="4")
    assert lowcrest(f"reduce in.mat -o out.mat {QUIETER}")["before"]["rate_hz"] == 2e6
    after = load("out.mat")
    assert np.array_equal(after["Ch1_Data"] @ [1, 1j], y) and all(after[name] == about[name] for name in about)
    lowcrest("reduce in.mat -o out.npz --method none")
    assert load("out.npz")["fc"] == 915e6
    parts = np.concatenate([X.real, X.imag]).astype(">f8")
    Path("in.mat").write_bytes(struct.pack(">5i", 1000, len(X), 1, 1, 2) + b"x\0" + parts.tobytes())
    lowcrest(f"reduce in.mat -o out.mat {QUIETER}")
    assert np.array_equal(load("out.mat")["x"], y)
    Path("in.mat").write_bytes(Path("in.mat").read_bytes()[:-8])
    refused("measure in.mat", "cut short")


def rates():
    options = "--method none --upsample 2 --predistort model=rapp,saturation-dbfs=6"
    y = through_raw(X, "cf32", options)
    for name in ["in.npz", "in.mat"]:
        out = name.replace("in", "out")
        save(name, {"tx": X, "Fs": 1e6, "XDelta": 1e-6, "num_samples": len(X), "note": "kept"})
        lowcrest(f"reduce {name} -o {out} {options}")
        after = load(out)
        assert np.array_equal(after["tx"], y) and after["note"] == "kept"
        assert (after["Fs"], after["XDelta"], after["num_samples"]) == (2e6, 5e-7, len(y))
    wave = {"Fs": 1e6, "waveform": X[:, None], "grid": X[:720].reshape(72, 10), "config": {"n": 64}}
    save("in.mat", {"wave": wave}, do_compression=True)
    assert "variable-guessed" not in codes(lowcrest(f"reduce in.mat -o out.mat {options}"))
    after = load("out.mat")["wave"]
    assert np.array_equal(after["waveform"], y) and np.array_equal(after["grid"], wave["grid"])
    assert (after["Fs"], after["config"]) == (2e6, {"n": 64})
    save("in.mat", {"wave": wave, "other": X})
    refused("measure in.mat", "--variable", "wave.waveform", "other")


def fit():
    save("amp.mat", {"sent": X, "heard": 2 * X * (1 - 0.01 * abs(X) ** 2)})
    refused("fit amp.mat amp.mat", " --variable")
    refused("fit amp.mat amp.mat --variable sent", "--heard-variable")
    report = lowcrest("fit amp.mat amp.mat --variable sent --heard-variable heard")
    assert abs(report["models"][0]["gain_db"] - 6) < 0.3, report


globals()[sys.argv[1]]()
