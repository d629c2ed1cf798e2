"""`measure`."""

from typing import Any

from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Channels, Samples
from ._options import Readings, hertz, parse, report, settings


def envelope(channel: NDArray[Any], loop: bool) -> Samples:
    """The samples whose envelope is meant: for real ones, their analytic signal."""
    return channel if channel.dtype.kind == "c" else _core.analytic(channel, loop)


def measure_quietly(channel: NDArray[Any], loop: bool, gate: str | None) -> Readings:
    """The readings of one channel, with no warnings given."""
    return parse(_core.measure(envelope(channel, loop), None, settings(loop=loop, gate=gate), None))


def _follow(samples: Samples, standard: str) -> Readings:
    stream = _core.Stream.standard(settings(standard=standard))
    stream.set_bypass(True)
    stream.process(samples)
    stream.flush()
    return parse(stream.readings())


def measure(
    x: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    rate: float | None = None,
    bandwidth: float | None = None,
    loop: bool = False,
    gate: str | None = None,
    standard: str | None = None,
    symbol: int | None = None,
    axis: int | None = None,
) -> Readings:
    """Measures the true peak, the mean, the CCDF and the spectrum, as `lowcrest measure` does.

    Args:
        x: The signal, as for `reduce`.
        reference: Also measure the EVM against this, after aligning delay, gain and offsets.
        rate: The sample rate, for figures in Hz.
        bandwidth: The channel's width for the ACLR, in Hz or as a share of the rate.
        loop: The signal is one period of one that repeats.
        gate: "off" counts silence in the mean power.
        standard: "dvb-t2" also tells the mode and the reserved tones, under the key "standard".
        symbol: The samples in a symbol, for a CCDF per symbol.
        axis: Where time runs, in an array of several channels.

    Returns:
        The keys of the command's JSON, such as "papr_db", "aclr_db", "evm_percent" and "warnings". For several
        channels, "channels" has such a dictionary for each.
    """
    channels = Channels(x, axis)
    count = len(channels.each)
    references = [] if reference is None else Channels(reference, axis).each
    if len(references) not in (0, 1, count):
        raise ValueError(f"the signal has {count} channel(s), and the reference {len(references)}")
    text = settings(bandwidth=bandwidth, loop=loop, gate=gate, symbol=symbol)

    def one(index: int) -> Readings:
        samples = envelope(channels.each[index], loop)
        against = envelope(references[index % len(references)], loop) if references else None
        readings = parse(_core.measure(samples, against, text, hertz(rate)))
        if standard is not None:
            readings["standard"] = _follow(samples, standard)
            readings["warnings"] += readings["standard"].pop("warnings")
        return report(readings, channels.prefix(index))

    if count == 1:
        return one(0)
    each: list[Readings] = [
        {"channel": index, "silent": True}
        if channels.is_silent(index)
        else {**one(index), "channel": index, "silent": False}
        for index in range(count)
    ]
    warnings = [
        channels.prefix(index) + warning
        for index, readings in enumerate(each)
        for warning in readings.get("warnings", [])
    ]
    return {"channels": each, "warnings": warnings}
