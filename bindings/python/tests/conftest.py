"""Signals, a meter apart from the product's, and the command, whose path is in LOWCREST."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[3]


def noise(length=200_000, width=0.25, seed=1, rms=0.1):
    random = np.random.default_rng(seed)
    bins = random.normal(size=length + 999) + 1j * random.normal(size=length + 999)
    bins[abs(np.fft.fftfreq(len(bins))) > width / 2] = 0
    x = np.fft.ifft(bins)[:length]
    return (x * rms / np.sqrt(np.mean(abs(x) ** 2))).astype(np.complex64)


def papr_db(x):
    """Of a signal that is cut from a longer one, at eight points a sample."""
    bins = np.fft.fft(x)
    half = len(x) // 2
    fine = 8 * np.fft.ifft(np.concatenate([bins[:half], np.zeros(7 * len(x)), bins[half:]]))
    return 10 * np.log10(np.max(abs(fine[800:-800]) ** 2) / np.mean(abs(x) ** 2))


def dvb_t2():
    frame = (np.fromfile(ROOT / "tests/fixtures/dvb-t2-1k.cs16", np.int16) / np.float32(32768)).view(np.complex64)
    return np.tile(frame[:32000], 3)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command in a scratch folder. Gives its JSON, or with `pipe` the samples that it puts out."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, pipe=None):
        given = None if pipe is None else pipe.tobytes()
        done = subprocess.run([os.environ["LOWCREST"], *arguments.split(), "--json"], input=given, capture_output=True)
        if done.returncode:
            raise ValueError(done.stderr.decode())
        return json.loads(done.stdout) if pipe is None else np.frombuffer(done.stdout, np.complex64)

    return run
