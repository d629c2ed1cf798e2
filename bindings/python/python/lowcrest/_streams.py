"""Stages that take a signal in pieces."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._amplifier import AmplifierLike, as_amplifier
from ._arrays import complex_signal
from ._options import Readings, blind_method, hertz, parse, refuse_any, report, settings


class Stage:
    """One channel of complex samples, in pieces of any length. The output does not depend on how they are cut."""

    def __init__(self, stream: _core.Stream) -> None:
        self._stream = stream
        self._dtype: np.dtype[Any] = np.dtype(np.complex64)
        self._has_ended = False

    def process(self, x: ArrayLike) -> NDArray[Any]:
        """Takes the next samples, and gives those that are ready, which may be none."""
        if self._has_ended:
            raise ValueError("this stream has been flushed; make a new one")
        array = np.asarray(x)
        output = self._stream.process(complex_signal(array))
        if array.size:
            self._dtype = array.dtype
        return output.astype(self._dtype, copy=False)

    def flush(self) -> NDArray[Any]:
        """Ends the stream, and gives the samples that were held back. Warnings are given now."""
        output = self._finish()
        report(self.readings)
        return output

    def _finish(self) -> NDArray[Any]:
        if self._has_ended:
            return np.empty(0, self._dtype)
        self._has_ended = True
        return self._stream.flush().astype(self._dtype, copy=False)

    @property
    def readings(self) -> Readings:
        """What it has found and done so far."""
        return parse(self._stream.readings())

    @property
    def latency(self) -> int:
        """The most samples that it now holds back."""
        return self._stream.latency()


class BypassableStage(Stage):
    """A stage that can be switched off."""

    def set_bypass(self, bypass: bool) -> None:
        """While it is bypassed, samples pass unchanged, with the same latency. A refused signal is still an error."""
        self._stream.set_bypass(bool(bypass))


def _reducer_text(standard: str | None, papr: float | None, method: str | None, **keys: object) -> str:
    if standard is None:
        return blind_method(method, papr, **keys)
    refuse_any("cannot be used with `standard`", method=method, **keys)
    return settings(standard=standard, papr_db=papr)


class Reducer(BypassableStage):
    """Lowers the peaks of a stream, as `lowcrest reduce` does in a pipe. The keywords are those of `reduce`.

    It first holds 65536 samples to learn the signal, unless it has both `ceiling_dbfs` and `bandwidth`.
    """

    def __init__(
        self,
        papr: float | None = None,
        *,
        method: str | None = None,
        standard: str | None = None,
        over: str | None = None,
        ceiling_dbfs: float | None = None,
        max_evm: float | None = None,
        latency: int | None = None,
        bandwidth: float | None = None,
        rate: float | None = None,
        gate: str | None = None,
    ) -> None:
        self._standard = standard
        self._fixed: dict[str, Any] = {"latency": latency, "gate": gate}
        self._options: dict[str, Any] = {
            "papr": papr,
            "method": method,
            "over": over,
            "ceiling_dbfs": ceiling_dbfs,
            "max_evm": max_evm,
            "bandwidth": bandwidth,
        }
        text = _reducer_text(standard, **self._options, **self._fixed)
        super().__init__(_core.Stream.blind(text, hertz(rate)) if standard is None else _core.Stream.standard(text))

    def set(self, **options: float | str | None) -> None:
        """Changes `papr`, `method`, `over`, `ceiling_dbfs`, `max_evm` or `bandwidth`. Refused ones change nothing."""
        for key in options.keys() - self._options.keys():
            raise ValueError(f"`{key}` cannot change while the stream runs; these can: {', '.join(self._options)}")
        changed = {**self._options, **options}
        self._stream.set(_reducer_text(self._standard, **changed, **self._fixed))
        self._options = changed


class Predistorter(BypassableStage):
    """Bends a stream so that `amplifier` puts it out as it was. `upsample` raises the rate first.

    Given the input's `rate`, it refuses an amplifier that was fitted at another.
    """

    def __init__(self, amplifier: AmplifierLike, *, upsample: int = 1, rate: float | None = None) -> None:
        compiled = as_amplifier(amplifier).compiled
        super().__init__(_core.Stream.predistorter(compiled, settings(upsample=upsample), hertz(rate)))


class Meter(Stage):
    """Passes a stream on unchanged. Its readings have the keys of `measure`, once there has been a signal."""

    def __init__(self, *, rate: float | None = None, bandwidth: float | None = None, gate: str | None = None) -> None:
        super().__init__(_core.Stream.meter(settings(spectrum=True, bandwidth=bandwidth, gate=gate), hertz(rate)))
