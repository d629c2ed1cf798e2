"""The blocks. Their names follow GNU Radio's custom."""

from typing import Any

import pmt

from .. import _core
from .._amplifier import AmplifierLike, as_amplifier
from .._options import LayoutValue, layout_text, settings
from .._streams import BypassableStage, Meter, Predistorter, Reducer, Stage
from ._host import Block, Shape

OPTIONAL_FIGURES = ("aclr_db", "aclr_coverage", "dc_dbfs")


class Bypassable(Block):
    """A block whose stages all have its `bypass`."""

    def __init__(self, name: str, bypass: bool, length_tag: str = "", factor: int = 1) -> None:
        self._bypass = bypass
        super().__init__(name, self._make_bypassed, Shape(length_tag, factor))

    def _make(self) -> BypassableStage:
        raise NotImplementedError

    def _make_bypassed(self) -> BypassableStage:
        stage = self._make()
        stage.set_bypass(self._bypass)
        return stage

    def set_bypass(self, bypass: bool) -> None:
        """While it is bypassed, samples pass unchanged, with the same latency. A refused signal is still an error."""
        with self.worker.lock:
            self._bypass = bypass
            assert isinstance(self.worker.stage, BypassableStage)
            self.worker.stage.set_bypass(bypass)


class Reducing(Bypassable):
    """A block around a `Reducer`."""

    def __init__(self, name: str, options: dict[str, Any], bypass: bool, length_tag: str = "") -> None:
        self._options = options
        super().__init__(name, bypass, length_tag, options.get("upsample") or 1)

    def _make(self) -> Reducer:
        return Reducer(**self._options)

    def set(self, **options: float | str | None) -> None:
        """As `Reducer.set`."""
        with self.worker.lock:
            assert isinstance(self.worker.stage, Reducer)
            self.worker.stage.set(**options)
            self._options = {**self._options, **options}

    def set_papr(self, papr: float | None) -> None:
        """Changes the PAPR to reach."""
        self.set(papr=papr)


class reducer(Reducing):
    """Lowers the peaks of any waveform. `options` are those of `lowcrest.Reducer`."""

    def __init__(
        self, papr: float | None = None, *, bypass: bool = False, length_tag: str = "", **options: Any
    ) -> None:
        super().__init__("lowcrest reducer", {"papr": papr, **options}, bypass, length_tag)

    def set_target(
        self, papr: float | None, ceiling_dbfs: float | None, max_evm: float | None, bandwidth: float | None
    ) -> None:
        """Changes all of these. Companion cannot call `set`, since it rewrites a keyword that is also a variable."""
        self.set(papr=papr, ceiling_dbfs=ceiling_dbfs, max_evm=max_evm, bandwidth=bandwidth)


class dvb_t2(Reducing):
    """Fills the reserved tones of DVB-T2. With `papr`, it also cancels what they leave."""

    def __init__(self, papr: float | None = None, *, bypass: bool = False) -> None:
        super().__init__("lowcrest DVB-T2", {"papr": papr, "standard": "dvb-t2"}, bypass)


class predistorter(Bypassable):
    """Undoes the distortion of an amplifier: a file from `lowcrest fit`, a curve, or an `Amplifier`."""

    def __init__(
        self,
        amplifier: AmplifierLike,
        *,
        upsample: int = 1,
        rate: float | None = None,
        bypass: bool = False,
        length_tag: str = "",
    ) -> None:
        self._amplifier = as_amplifier(amplifier)
        self._upsample = upsample
        self._rate = rate
        super().__init__("lowcrest predistorter", bypass, length_tag, upsample)

    def _make(self) -> Predistorter:
        return Predistorter(self._amplifier, upsample=self._upsample, rate=self._rate)

    def set_amplifier(self, amplifier: AmplifierLike) -> None:
        """Changes the amplifier. No sample is lost, but the few around the change are not straightened."""
        loaded = as_amplifier(amplifier)
        Predistorter(loaded, upsample=self._upsample, rate=self._rate)
        with self.worker.lock:
            self._amplifier = loaded
            self.worker.restart()


class extension(Block):
    """Constellation extension, or another `method` for symbols. `layout` has the keywords of `reduce_symbols`.

    Each item is a vector of one symbol's carriers, from the lowest frequency up, with a mean power of one on each that
    holds data. A length tag counts symbols. After `extend` the receiver must fold the outer points back.
    """

    def __init__(self, fft: int, method: str = "extend", *, length_tag: str = "", **layout: LayoutValue) -> None:
        text = layout_text("extension", {**layout, "fft": fft})
        shape = Shape(length_tag, vector=fft)
        super().__init__("lowcrest extension", lambda: Stage(_core.Stream.symbols(text, method)), shape)


class rrc(Block):
    """Raises the rate by `factor` through a root-raised-cosine filter. Each burst gets the filter's tail."""

    def __init__(
        self, factor: int = 4, roll_off: float = 0.12, *, span: int | None = None, length_tag: str = ""
    ) -> None:
        text = settings(factor=factor, roll_off=roll_off, span=span)
        super().__init__("lowcrest RRC", lambda: Stage(_core.Stream.rrc(text)), Shape(length_tag, max(factor, 1)))


class amplifier(Block):
    """A model of an amplifier: a file from `lowcrest fit`, a curve, or an `Amplifier`."""

    def __init__(self, amplifier: AmplifierLike, *, length_tag: str = "") -> None:
        self._amplifier = as_amplifier(amplifier)
        super().__init__("lowcrest amplifier", self._make, Shape(length_tag))

    def _make(self) -> Stage:
        return Stage(_core.Stream.amplifier(self._amplifier.compiled))

    def set_amplifier(self, amplifier: AmplifierLike) -> None:
        """Changes the amplifier. No sample is lost."""
        loaded = as_amplifier(amplifier)
        with self.worker.lock:
            self._amplifier = loaded
            self.worker.restart()


class meter(Block):
    """Measures a stream. Every `interval` samples and at the end, the port `readings` gets the figures."""

    def __init__(self, rate: float | None = None, bandwidth: float | None = None, interval: int = 1 << 20) -> None:
        self._options = {"rate": rate, "bandwidth": bandwidth}
        self._interval = interval
        self._unreported = 0
        super().__init__("lowcrest meter", self._make, Shape(), outputs=0)
        self.worker.only_watches = True
        self.worker.after_work = self._post
        self.worker.message_port_register_out(pmt.intern("readings"))
        self.message_port_register_hier_out("readings")
        self.msg_connect(self.worker, "readings", self, "readings")

    def _make(self) -> Meter:
        return Meter(rate=self._options["rate"], bandwidth=self._options["bandwidth"])

    def _post(self, samples: int) -> None:
        self._unreported += samples
        has_ended = self._unreported and not samples and self.worker.has_ended()
        if self._unreported >= self._interval or has_ended:
            self._unreported = 0
            figures = {key: value for key, value in self.readings().items() if isinstance(value, (int, float))}
            self.worker.message_port_pub(pmt.intern("readings"), pmt.to_pmt(figures))

    def figure(self, key: str = "papr_db") -> float:
        """One reading, as for a Function Probe. It is not a number until there has been a signal."""
        readings = self.readings()
        if "papr_db" in readings and key not in readings and key not in OPTIONAL_FIGURES:
            raise KeyError(f"there is no figure {key!r}; there are {', '.join(readings)}")
        value = readings.get(key)
        return float("nan") if value is None else float(value)

    def reset(self) -> None:
        """Forgets the samples so far."""
        with self.worker.lock:
            self.worker.restart()

    def set_options(self, rate: float | None, bandwidth: float | None) -> None:
        """Changes the rate and the channel's width, and starts afresh."""
        Meter(rate=rate, bandwidth=bandwidth)
        self._options = {"rate": rate, "bandwidth": bandwidth}
        self.reset()
