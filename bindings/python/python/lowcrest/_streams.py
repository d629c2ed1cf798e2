"""Stages that take a signal in pieces."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._amplifier import AmplifierLike
from ._arrays import complex_signal
from ._job import make_job
from ._options import Readings, hertz, parse, settings, warn, warnings_of

# A running stream looks for new notices this often, in seconds.
LOOK_EVERY = 0.1


class Stage:
    """One channel of complex samples, in pieces of any length. The output does not depend on how they are cut.

    Attributes:
        tell: Is given each kind of notice once, as soon as it is found. It gives a `LowcrestWarning`.
    """

    def __init__(self, stream: _core.Stream) -> None:
        self._stream = stream
        self._dtype: np.dtype[Any] = np.dtype(np.complex64)
        self._has_ended = False
        self.tell: Callable[[Readings], None] = warn
        self._told: set[str] = set()
        self._looked = time.monotonic()

    def process(self, x: ArrayLike) -> NDArray[Any]:
        """Takes the next samples, and gives those that are ready, which may be none."""
        if self._has_ended:
            raise ValueError("this stream has been flushed; make a new one")
        array = np.asarray(x)
        output = self._stream.process(complex_signal(array))
        if array.size:
            self._dtype = array.dtype
        self._glance()
        return output.astype(self._dtype, copy=False)

    def end_burst(self) -> NDArray[Any]:
        """Ends a burst, and gives the samples that were held back. What comes next is a stream of its own."""
        if self._has_ended:
            raise ValueError("this stream has been flushed; make a new one")
        output = self._stream.end_burst()
        self._look()
        return output.astype(self._dtype, copy=False)

    def flush(self) -> NDArray[Any]:
        """Ends the stream, and gives the samples that were held back."""
        if self._has_ended:
            return np.empty(0, self._dtype)
        self._has_ended = True
        output = self._stream.flush()
        self._look()
        return output.astype(self._dtype, copy=False)

    def _glance(self) -> None:
        if time.monotonic() > self._looked + LOOK_EVERY:
            self._look()

    def _look(self) -> None:
        for notice in warnings_of(self.readings):
            if notice["code"] not in self._told:
                self._told.add(notice["code"])
                self.tell(notice)
        self._looked = time.monotonic()

    @property
    def readings(self) -> Readings:
        """What it has found and done so far."""
        return parse(self._stream.readings())

    @property
    def latency(self) -> int:
        """The most samples that it now holds back."""
        return self._stream.latency()


class BypassableStage(Stage):
    """The plan of a job, which can be switched off."""

    @property
    def readings(self) -> Readings:
        """What its first stage has found and done so far, and the notices of all. "blocks" has each stage's figures."""
        report = super().readings
        first: Readings = next(iter(report["blocks"].values()), {})
        return {**first, **{key: report[key] for key in ("blocks", "warnings", "notices")}}

    def set_bypass(self, bypass: bool) -> None:
        """While it is bypassed, samples pass unchanged, with the same latency. A refused signal is still an error."""
        self._stream.set_bypass(bool(bypass))


class Reducer(BypassableStage):
    """Does to a stream what `lowcrest reduce` does in a pipe. The keywords are those of `reduce`.

    It first holds 65536 samples to learn the signal, unless it has both `ceiling_dbfs` and `bandwidth`.
    """

    def __init__(self, papr: float | None = None, **options: Any) -> None:
        self._options = {"papr": papr, **options}
        super().__init__(_core.Stream.plan(make_job("Reducer", self._options)))

    def set(self, **options: float | str | None) -> None:
        """Changes the method, its target and limits, or `peak_dbfs`. Refused options change nothing."""
        changed = {**self._options, **options}
        try:
            job = make_job("set", changed)
        except TypeError as error:
            raise ValueError(str(error)) from None
        self._stream.set(job)
        self._options = changed


class Predistorter(BypassableStage):
    """Bends a stream so that `amplifier` puts it out as it was. `upsample` raises the rate first.

    Given the input's `rate`, it refuses an amplifier that was fitted at another.
    """

    def __init__(self, amplifier: AmplifierLike, *, upsample: int = 1, rate: float | None = None) -> None:
        options = {"method": "none", "predistort": amplifier, "upsample": upsample, "rate": rate}
        super().__init__(_core.Stream.plan(make_job("Predistorter", options)))


class Meter(Stage):
    """Passes a stream on unchanged. Its readings have the keys of `measure`, once there has been a signal."""

    def __init__(self, *, rate: float | None = None, bandwidth: float | None = None, gate: str | None = None) -> None:
        super().__init__(_core.Stream.meter(settings(spectrum=True, bandwidth=bandwidth, gate=gate), hertz(rate)))
