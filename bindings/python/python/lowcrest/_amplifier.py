"""Amplifiers: `fit` and `drive`."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Samples, complex_signal
from ._options import Readings, hertz, parse, report, settings
from ._whole import run_whole


class Amplifier:
    """A model of a power amplifier. Calling it on a signal gives the amplifier's output.

    Attributes:
        readings: For one that `fit` has made, the keys of `lowcrest fit --json`.
    """

    def __init__(self, description: str | os.PathLike[str]) -> None:
        """Takes the path of an amplifier file, or a curve such as "model=rapp,smoothness=2,saturation-dbfs=-6"."""
        self._description = os.fspath(description)
        if not self._description:
            raise ValueError("an amplifier needs a file or a curve, and the text is empty")
        self.compiled = _core.Amplifier(self._description)
        self.readings: Readings = {}
        self._text: str | None = None

    def __call__(self, x: ArrayLike) -> NDArray[Any]:
        samples = complex_signal(x)
        if not np.isfinite(samples).all():
            raise ValueError("a sample is NaN or infinite")
        output, readings = run_whole(_core.Stream.amplifier(self.compiled), samples)
        report(readings)
        return _like(output, x)

    def __reduce__(self) -> tuple[Any, ...]:
        """For pickle. One that was read from a file is read from it again."""
        return (Amplifier, (self._description,)) if self._text is None else (_fitted, (self._text, self.readings))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the amplifier file of one that `fit` has made."""
        if self._text is None:
            raise ValueError("only an amplifier that `fit` has made can be saved")
        draft = Path(f"{os.fspath(path)}.{os.getpid()}.part")
        try:
            draft.write_text(self._text)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _fitted(text: str, readings: Readings) -> Amplifier:
    amplifier = Amplifier.__new__(Amplifier)
    amplifier.compiled = _core.Amplifier.from_json(text)
    amplifier.readings = readings
    amplifier._text = text
    return amplifier


AmplifierLike = Amplifier | str | os.PathLike[str]


def as_amplifier(amplifier: AmplifierLike) -> Amplifier:
    """Reads an amplifier, unless it is one."""
    return amplifier if isinstance(amplifier, Amplifier) else Amplifier(amplifier)


def _like(output: Samples, x: ArrayLike) -> NDArray[Any]:
    given = np.asarray(x)
    shape = [-1 if length == given.size else length for length in given.shape] if given.size > 1 else [-1]
    return output.reshape(shape).astype(given.dtype, copy=False)


def _pair(sent: ArrayLike, heard: ArrayLike) -> tuple[Samples, Samples]:
    return complex_signal(sent, "what was sent"), complex_signal(heard, "what was heard")


def fit(
    sent: ArrayLike,
    heard: ArrayLike,
    *more: ArrayLike,
    test: tuple[ArrayLike, ArrayLike] | None = None,
    rate: float | None = None,
    bandwidth: float | None = None,
) -> Amplifier:
    """Learns an amplifier with its memory, and a predistorter for it, as `lowcrest fit` does.

    Args:
        sent: What went into the amplifier.
        heard: What came out, at the same rate, with any delay, gain, DC and frequency offset.
        *more: Further pairs of the two.
        test: A pair on which to judge the model, and to which it is not fitted.
        rate: The sample rate, which the amplifier file records.
        bandwidth: The channel's width for the ACLR, in Hz or as a share of the rate.
    """
    if len(more) % 2 or test is not None and len(test) != 2:
        raise ValueError("give pairs of arrays: what was sent, then what was heard")
    signals = (sent, heard, *more)
    captures = [_pair(*pair) for pair in zip(signals[::2], signals[1::2])]
    text, readings = _core.fit(captures, [] if test is None else [_pair(*test)], hertz(rate), bandwidth)
    return _fitted(text, report(parse(readings)))


class Driven(NamedTuple):
    """The result of `drive`: what to send into the amplifier, and the keys of `lowcrest drive --json`."""

    samples: NDArray[Any]
    readings: Readings


def drive(
    x: ArrayLike,
    amplifier: AmplifierLike,
    *,
    aclr_limit: float | None = None,
    evm_limit: float = 8.0,
    bandwidth: float | None = None,
    upsample: int = 1,
    rate: float | None = None,
    loop: bool = False,
    gate: str | None = None,
) -> Driven:
    """Makes the signal that gets the most clean power from an amplifier, as `lowcrest drive` does.

    Every figure is simulated, and hardware will give less.

    Args:
        x: One channel of complex samples.
        amplifier: An `Amplifier`, or what makes one.
        aclr_limit: The least ACLR after the amplifier, in dB. The default is 45, or 3 under the signal's own.
        evm_limit: The most EVM after the amplifier, in percent.
        bandwidth: The channel's width for the ACLR, in Hz or as a share of the rate.
        upsample: Raise the rate by this factor first.
        rate: The signal's sample rate.
        loop: The signal is one period of one that repeats.
        gate: "off" counts silence in the mean power.
    """
    signal = settings(bandwidth=bandwidth, loop=loop, gate=gate)
    compiled = as_amplifier(amplifier).compiled
    samples, readings = _core.drive(
        complex_signal(x), compiled, (aclr_limit, evm_limit), signal, hertz(rate), max(upsample, 0)
    )
    return Driven(_like(samples, x), report(parse(readings)))
