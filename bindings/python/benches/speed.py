"""The Python call beside the Rust call, and the GNU Radio block's rate. It exits with 1 if a target is missed.

python bindings/python/benches/speed.py
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lowcrest
import numpy as np

SAMPLES = 1_000_000
TURNS = 101


def block_rate(path: Path) -> float:
    """In MS/s by the clock, from a file to a null sink."""
    import lowcrest.gnuradio
    from gnuradio import blocks, gr

    size, count = gr.sizeof_gr_complex, 100 * SAMPLES
    graph = gr.top_block()
    source = blocks.file_source(size, str(path), True)
    graph.connect(source, blocks.head(size, count), lowcrest.gnuradio.reducer(7), blocks.null_sink(size))
    started = time.perf_counter()
    graph.run()
    return count / (time.perf_counter() - started) / 1e6


def main() -> None:
    random = np.random.default_rng(1)
    size = 2 * SAMPLES
    bins = (random.normal(size=size) + 1j * random.normal(size=size)) * (abs(np.fft.fftfreq(size)) < 0.125)
    x = np.fft.ifft(bins)[:SAMPLES].astype(np.complex64)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "in.cf32")
        x.tofile(path)
        manifest = Path(__file__).parents[1] / "Cargo.toml"
        arguments = [
            "cargo",
            "run",
            "-q",
            "--release",
            "--manifest-path",
            str(manifest),
            "--example",
            "rust_call",
            str(path),
        ]
        with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as rust:
            assert rust.stdin and rust.stdout
            ours, theirs = [], []
            for _ in range(TURNS):
                print(file=rust.stdin, flush=True)
                theirs.append(float(rust.stdout.readline()))
                started = time.process_time()
                lowcrest.reduce(x, papr=7)
                ours.append(time.process_time() - started)
        python, native = statistics.median(ours), statistics.median(theirs)
        rate = block_rate(path)
    print(
        f"reduce: {1e3 * python:.1f} ms in Python, {1e3 * native:.1f} ms in Rust: {python / native:.2f} (at most 1.1)"
    )
    print(f"The GNU Radio block: {rate:.0f} MS/s (at least 30)")
    sys.exit(python > 1.1 * native or rate < 30)


if __name__ == "__main__":
    main()
