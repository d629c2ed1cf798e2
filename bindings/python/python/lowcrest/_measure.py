"""`measure`."""

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Channels, Samples
from ._options import Readings, hertz, parse, report, sentence, settings
from ._streams import Reducer


def _follow(samples: Samples, standard: str) -> Readings:
    follower = Reducer(standard=standard)
    follower.tell = lambda notice: None
    follower.set_bypass(True)
    follower.process(samples)
    follower.flush()
    return follower.readings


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
    channels: int | None = None,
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
        channels: How many channels the array holds, in place of `axis`.

    Returns:
        The keys of the command's JSON, such as "papr_db", "aclr_db", "evm_percent" and "warnings". For several
        channels, "channels" has such a dictionary for each.
    """
    given = Channels(x, axis, channels)
    signals = given.envelopes(loop)
    references = [] if reference is None else Channels(reference, axis, channels).envelopes(loop)
    if len(references) not in (0, 1, len(signals)):
        raise ValueError(f"the signal has {len(signals)} channel(s), and the reference {len(references)}")
    text = settings(bandwidth=bandwidth, loop=loop, gate=gate, symbol=symbol)

    def one(index: int) -> Readings:
        against = references[index % len(references)] if references else None
        readings = parse(_core.measure(signals[index], against, text, hertz(rate)))
        if standard is not None:
            readings["standard"] = _follow(signals[index], standard)
            for key in ("warnings", "notices"):
                readings[key] += readings["standard"].pop(key)
        return readings

    if len(signals) == 1:
        return report(one(0))
    each: list[Readings] = [
        {"channel": index, "silent": True}
        if given.is_silent(index)
        else {**one(index), "channel": index, "silent": False}
        for index in range(len(signals))
    ]
    notices = [
        {**notice, "message": f"channel {index}: {notice['message']}"}
        for index, readings in enumerate(each)
        for notice in readings.get("notices", [])
    ]
    return report({"channels": each, "warnings": [sentence(notice) for notice in notices], "notices": notices})
