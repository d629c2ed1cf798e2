"""`reduce` and `run`."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from ._arrays import Channels
from ._job import make_job
from ._options import Readings, parse, report


class Reduced(NamedTuple):
    """The result of `run`: what `reduce` gives, and the keys of `lowcrest reduce --json`."""

    samples: NDArray[Any]
    report: Readings


def _run(function: str, given: Channels, options: dict[str, Any]) -> Reduced:
    job = make_job(function, options, given.is_real, metered=function == "run")
    outputs, text = job.run(given.envelopes(bool(options.get("loop"))))
    readings = report(parse(text))
    return Reduced(given.join(outputs), readings)


def reduce(
    x: ArrayLike, papr: float | None = None, *, axis: int | None = None, channels: int | None = None, **options: Any
) -> NDArray[Any]:
    """Lowers the peaks of a signal, and gives the samples that `lowcrest reduce` gives for a file.

    Args:
        x: Complex samples, real audio, or real pairs of I and Q. Integers have their type's full scale. Several
            channels get one ceiling and one gain.
        papr: The true PAPR to reach, in dB. The default is 7, or none with `standard`.
        method: "NAME[:key=value,...]", as `lowcrest methods` lists them, or a list of such. The default is
            "peak-cancel", or "tr" with `reserved`.
        standard: "dvb-t2" follows the signal's frames, and uses its reserved tones.
        over: What `papr` counts from: "mean" or "loudest".
        ceiling_dbfs: A fixed ceiling in place of `papr`.
        max_evm: The most EVM in percent. It wins over `papr`.
        latency: The most samples that a stream would hold back.
        bandwidth: The width in which to keep the error, in Hz or as a share of the rate.
        peak_dbfs: Scale the output so that its true peak is here.
        predistort: Last of all, undo the distortion of this `Amplifier`, amplifier file or curve.
        upsample: Raise the rate by this factor for the predistorter.
        rate: The sample rate, for a `bandwidth` in Hz, and to check against that of `predistort`.
        loop: The signal is one period of one that repeats, and so is the output.
        gate: "off" counts silence in the mean power.
        bursts: Treat each burst by itself. One ends at a silence.
        strict: Raise `ValueError` if a target or a limit is missed.
        axis: Where time runs, in an array of several channels.
        channels: How many channels the array holds, in place of `axis`. Without both, the command's rule guesses.
        **options: Those above, and for a method that works on aligned symbols `fft`, `cp`, `reserved` and the other
            layout options.

    Returns:
        An array of the same shape and dtype, unless `upsample` makes it longer.
    """
    return _run("reduce", Channels(x, axis, channels), {"papr": papr, **options}).samples


def run(
    x: ArrayLike, papr: float | None = None, *, axis: int | None = None, channels: int | None = None, **options: Any
) -> Reduced:
    """As `reduce`, but it also measures the signal before and after, and gives the report."""
    return _run("run", Channels(x, axis, channels), {"papr": papr, **options})
