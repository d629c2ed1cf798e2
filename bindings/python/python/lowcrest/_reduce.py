"""`reduce`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._amplifier import AmplifierLike, as_amplifier
from ._arrays import Channels, Samples
from ._measure import measure_quietly
from ._options import LayoutValue, Readings, blind_method, hertz, layout_text, parse, refuse_any, report, settings
from ._whole import run_whole

Reduced = tuple[NDArray[Any], Readings]

BLIND_METHODS = ("peak-cancel", "clip-filter")


def _reduce_blindly(
    signals: list[NDArray[Any]],
    method: str | None,
    papr: float | None,
    rate: float | None,
    peak_dbfs: float | None,
    keys: dict[str, Any],
) -> list[Reduced]:
    """Several channels share the highest ceiling that any would get by itself."""

    def one(signal: NDArray[Any], text: str) -> Reduced:
        reduce_one = _core.reduce if signal.dtype.kind == "c" else _core.reduce_real
        output, readings = reduce_one(signal, text, rate, peak_dbfs)
        return output, parse(readings)

    results = [one(signal, blind_method(method, papr, **keys)) for signal in signals]
    ceilings = [readings["ceiling_dbfs"] for _, readings in results]
    if len(signals) == 1 or results[0][1]["ceiling_fixed"] or not any(ceiling is not None for ceiling in ceilings):
        return results
    highest = max(ceiling for ceiling in ceilings if ceiling is not None)
    common = blind_method(method, None, **{**keys, "over": None, "ceiling_dbfs": highest})
    return [
        result if ceiling is None else one(signal, common)
        for signal, result, ceiling in zip(signals, results, ceilings)
    ]


def reduce(
    x: ArrayLike,
    papr: float | None = None,
    *,
    method: str | None = None,
    standard: str | None = None,
    over: str | None = None,
    ceiling_dbfs: float | None = None,
    max_evm: float | None = None,
    latency: int | None = None,
    bandwidth: float | None = None,
    peak_dbfs: float | None = None,
    predistort: AmplifierLike | None = None,
    upsample: int | None = None,
    rate: float | None = None,
    loop: bool = False,
    gate: str | None = None,
    axis: int | None = None,
    **layout: LayoutValue,
) -> NDArray[Any]:
    """Lowers the peaks of a signal, and gives the samples that `lowcrest reduce` gives for a file.

    Args:
        x: Complex samples, real audio, or real pairs of I and Q. Integers have their type's full scale. Several
            channels get one ceiling and one gain.
        papr: The true PAPR to reach, in dB. The default is 7, or none with `standard`.
        method: "NAME[:key=value,...]", as `lowcrest methods` lists them. The default is "peak-cancel", or "tr" with
            `reserved`.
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
        axis: Where time runs, in an array of several channels. The default is its longest axis.
        **layout: For a method that works on aligned symbols: `fft`, `cp`, `reserved` and the other layout options.

    Returns:
        An array of the same shape and dtype, unless `upsample` makes it longer.
    """
    layout_settings = layout_text("reduce", layout)
    rate = hertz(rate)
    if not isinstance(method, str | None):
        raise ValueError("`method` must be text, and names one method")
    if peak_dbfs is not None and not -200 <= peak_dbfs <= 200:
        raise ValueError(f"`peak_dbfs` must be from -200 to 200, not {peak_dbfs}")
    channels = Channels(x, axis)
    active = [index for index in range(len(channels.each)) if not channels.is_silent(index)]
    signals = [channels.each[index] for index in active]
    method = method or ("tr" if "reserved" in layout else None)
    keys = {"over": over, "ceiling_dbfs": ceiling_dbfs, "max_evm": max_evm, "latency": latency, "bandwidth": bandwidth}
    is_blind = standard is None and (method is None or method.startswith(BLIND_METHODS))
    if channels.is_real and not (is_blind and predistort is None):
        raise ValueError("real samples take only peak-cancel and clip-filter")
    if predistort is None:
        refuse_any("needs `predistort`", upsample=upsample)
    # One channel is scaled in the same call.
    scaled_at_once = is_blind and len(signals) == 1
    if is_blind:
        refuse_any("has no effect: this method works on the waveform", **layout)
        keys = {**keys, "loop": loop or None, "gate": gate}
        results = _reduce_blindly(signals, method, papr, rate, peak_dbfs if scaled_at_once else None, keys)
    elif standard is not None:
        refuse_any("cannot be used with `standard`", method=method, **keys, **layout)
        results = [
            run_whole(_core.Stream.standard(settings(standard=standard, papr_db=papr)), signal) for signal in signals
        ]
    else:
        refuse_any("belongs to peak-cancel and clip-filter", papr=papr, **keys)
        results = [_reduce_aligned(signal, method or "", layout_settings, gate) for signal in signals]

    outputs = list(channels.each)
    for index, (output, readings) in zip(active, results):
        outputs[index] = output
        report(readings, channels.prefix(index))
    if peak_dbfs is not None and not scaled_at_once:
        highest = max(measure_quietly(outputs[index], loop, gate)["peak_dbfs"] for index in active)
        outputs = [output * np.float32(10 ** ((peak_dbfs - highest) / 20)) for output in outputs]
    if predistort is not None:
        amplifier, text = as_amplifier(predistort).compiled, settings(upsample=upsample, loop=loop)
        for index, output in enumerate(outputs):
            outputs[index], readings = run_whole(_core.Stream.predistorter(amplifier, text, rate), output)
            report(readings, channels.prefix(index))
    return channels.join(outputs)


def _reduce_aligned(signal: Samples, method: str, layout: str, gate: str | None) -> Reduced:
    mean_dbfs = measure_quietly(signal, False, gate)["mean_dbfs"]
    if method == "none":
        return signal.copy(), parse("{}")
    return run_whole(_core.Stream.symbols(layout, method, True, 10 ** (mean_dbfs / 10)), signal)
