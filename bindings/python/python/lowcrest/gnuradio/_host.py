"""Runs a stage as a GNU Radio block."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from .._arrays import Samples
from .._options import Readings
from .._streams import Stage

# A call into Python costs as much as thousands of samples, so the buffers are made to hold twice this many.
LARGE = 1 << 16
# A stream that never ends gets its warnings after this many samples.
CHECKED_AFTER = 1 << 22
END_OF_BURST = "tx_eob"
WORK_DONE = -1


class Worker(gr.basic_block):  # type: ignore[misc]
    """Feeds one stage for each burst. `upstream` is the block before it."""

    def __init__(self, make: Callable[[], Stage], upstream: Any, length_tag: str, factor: int) -> None:
        super().__init__("lowcrest", [np.complex64], [np.complex64])
        self.set_output_multiple(LARGE)
        self.set_relative_rate(float(factor))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.log = gr.logger("lowcrest")
        self.make = make
        self.upstream = upstream
        self.length_tag = length_tag
        self.factor = factor
        self.lock = threading.RLock()
        self.stage = make()
        self.has_samples = False
        self.follows_bursts = True
        self.last_readings: Readings | None = None
        self.after_work: Callable[[int], None] = lambda samples: None
        self.error: ValueError | None = None
        self.ready: deque[Samples] = deque()
        # The offsets just after the ends of bursts that are still to come.
        self.burst_ends: set[int] = set()
        self.warned: set[str] = set()

    def has_ended(self) -> bool:
        """Whether every sample has been taken. GNU Radio does not tell a block that its input has ended."""
        return bool(self.upstream.detail().done() and self.nitems_read(0) == self.upstream.nitems_written(0))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A block that asks for input which will never come is stopped, with whatever it still holds.
        return [0 if self.ready or self.has_samples and self.has_ended() else 1]

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        try:
            if not self.ready:
                with self.lock:
                    self.take(input_items[0][: 2 * LARGE])
        except ValueError as error:
            self.error = error
            self.log.error(str(error))
            return WORK_DONE
        return self.give(output_items[0])

    def take(self, samples: Samples) -> None:
        if not len(samples) and self.has_ended():
            self.end_burst()
        first = self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, len(samples)) if self.follows_bursts else []:
            self.forward(tag)
        start = 0
        for end in sorted(end for end in self.burst_ends if end <= first + len(samples)):
            self.burst_ends.remove(end)
            self.feed(samples[start : end - first])
            self.end_burst()
            start = end - first
        self.feed(samples[start:])
        self.consume(0, len(samples))
        self.after_work(len(samples))
        if first < CHECKED_AFTER <= first + len(samples):
            self.log_warnings(self.stage.readings)

    def forward(self, tag: Any) -> None:
        """Puts a tag where its sample will be, and notes the end of a burst that it tells."""
        key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
        offset, value = tag.offset * self.factor, tag.value
        if key == END_OF_BURST and not pmt.eq(value, pmt.PMT_F):
            self.burst_ends.add(tag.offset + 1)
            offset += self.factor - 1
        elif key and key == self.length_tag and pmt.is_integer(value) and pmt.to_long(value) > 0:
            self.burst_ends.add(tag.offset + pmt.to_long(value))
            value = pmt.from_long(pmt.to_long(value) * self.factor)
        self.add_item_tag(0, offset, tag.key, value, tag.srcid)

    def feed(self, samples: Samples) -> None:
        if len(samples):
            self.has_samples = True
            self.queue(self.stage.process(samples))

    def queue(self, samples: Samples) -> None:
        if len(samples):
            self.ready.append(samples)

    def end_burst(self) -> None:
        if not self.has_samples:
            return
        self.has_samples = False
        self.queue(self.stage._finish())
        self.last_readings = self.stage.readings
        self.log_warnings(self.last_readings)
        self.stage = self.make()

    def restart(self) -> None:
        """Goes on with a new stage."""
        self.end_burst()
        self.last_readings = None
        self.stage = self.make()

    def log_warnings(self, readings: Readings) -> None:
        """Each kind once, whatever its figures."""
        for message in readings["warnings"]:
            kind = "".join(filter(str.isalpha, message))
            if kind not in self.warned:
                self.warned.add(kind)
                self.log.warn(message)

    def give(self, output: Samples) -> int:
        count = 0
        while self.ready and count < len(output):
            samples = self.ready.popleft()
            room = len(output) - count
            output[count : count + len(samples[:room])] = samples[:room]
            count += len(samples[:room])
            if len(samples) > room:
                self.ready.appendleft(samples[room:])
        return count

    def readings(self) -> Readings:
        with self.lock:
            return self.last_readings if self.last_readings and not self.has_samples else self.stage.readings


class Block(gr.hier_block2):  # type: ignore[misc]
    """A worker behind a copy block, whose state shows when the stream has ended."""

    def __init__(
        self, name: str, make: Callable[[], Stage], length_tag: str = "", factor: int = 1, outputs: int = 1
    ) -> None:
        size = gr.sizeof_gr_complex
        super().__init__(name, gr.io_signature(1, 1, size), gr.io_signature(outputs, outputs, size))
        self.copy = blocks.copy(size)
        self.worker = Worker(make, self.copy, length_tag, factor)
        self.connect(self, self.copy, self.worker, self if outputs else blocks.null_sink(size))

    def readings(self) -> Readings:
        """The readings of the stream, or of its last burst."""
        return self.worker.readings()

    @property
    def error(self) -> ValueError | None:
        """What stopped the block, if anything did. It is logged too."""
        return self.worker.error
