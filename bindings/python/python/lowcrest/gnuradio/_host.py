"""Runs a stage as a GNU Radio block."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from .._arrays import Samples
from .._options import Readings, sentence
from .._streams import Stage

# A call into Python costs as much as thousands of samples, so the buffers are made to hold twice this many.
LARGE = 1 << 16
END_OF_BURST = "tx_eob"
RATE = "rx_rate"
WORK_DONE = -1

# GNU Radio keeps no reference to a Python block, and crashes if one in a flowgraph is collected. It does not tell when
# a flowgraph is done with a block either, so all are kept.
_WORKERS: list["Worker"] = []


class Worker(gr.basic_block):  # type: ignore[misc]
    """Feeds one stage for each burst. `upstream` is the block before it."""

    def __init__(self, make: Callable[[], Stage], upstream: Any, length_tag: str, factor: int) -> None:
        super().__init__("lowcrest", [np.complex64], [np.complex64])
        _WORKERS.append(self)
        self.set_output_multiple(LARGE)
        self.set_relative_rate(float(factor))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.log = gr.logger("lowcrest")
        self.make = make
        self.upstream = upstream
        self.length_tag = length_tag
        self.factor = factor
        self.lock = threading.RLock()
        self.stage = self.new_stage()
        self.has_samples = False
        # One that only watches has no bursts, and does not stop the flowgraph at an error.
        self.only_watches = False
        self.last_readings: Readings | None = None
        self.after_work: Callable[[int], None] = lambda samples: None
        self.error: BaseException | None = None
        self.ready: deque[Samples] = deque()
        # GNU Radio's own counts of samples start again when a flowgraph does.
        self.taken = 0
        self.given = 0
        # The tags of samples that are held, each after its place in the output.
        self.tags: list[tuple[int, Any, Any, Any]] = []
        # The places just after the ends of bursts that are still to come.
        self.burst_ends: set[int] = set()
        self.warned: set[str] = set()

    def has_ended(self) -> bool:
        """Whether every sample has been taken. GNU Radio does not tell a block that its input has ended."""
        return bool(self.upstream.detail().done() and self.nitems_read(0) == self.upstream.nitems_written(0))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A block that asks for input which will never come is stopped, with whatever it still holds.
        return [0 if self.ready or self.has_samples and self.has_ended() else 1]

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        samples = input_items[0][: 2 * LARGE]
        try:
            if not self.ready:
                with self.lock:
                    self.take(samples)
        # Anything that ended this thread would leave the flowgraph waiting for ever.
        except BaseException as error:
            if self.error is None:
                self.log.error(str(error))
            self.error = error
            if not self.only_watches:
                return WORK_DONE
            self.consume(0, len(samples))
        return self.give(output_items[0])

    def take(self, samples: Samples) -> None:
        if not len(samples) and self.has_ended():
            self.end_burst()
        first = self.taken
        for tag in [] if self.only_watches else self.get_tags_in_window(0, 0, len(samples)):
            self.forward(tag)
        start = 0
        for end in sorted(end for end in self.burst_ends if end <= first + len(samples)):
            self.burst_ends.remove(end)
            self.feed(samples[start : end - first])
            self.end_burst()
            start = end - first
        self.feed(samples[start:])
        self.consume(0, len(samples))
        self.taken += len(samples)
        self.after_work(len(samples))

    def forward(self, tag: Any) -> None:
        """Holds a tag for its sample, and notes the end of a burst that it tells."""
        key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
        index = self.taken + tag.offset - self.nitems_read(0)
        place, value = index * self.factor, tag.value
        is_whole = pmt.is_integer(value) or pmt.is_uint64(value)
        if key == END_OF_BURST and not pmt.eq(value, pmt.PMT_F):
            self.burst_ends.add(index + 1)
            place += self.factor - 1
        elif key and key == self.length_tag and is_whole and (length := pmt.to_python(value)) > 0:
            self.burst_ends.add(index + length)
            value = (pmt.from_long if pmt.is_integer(value) else pmt.from_uint64)(length * self.factor)
        elif key == RATE and pmt.is_real(value):
            value = pmt.from_double(pmt.to_double(value) * self.factor)
        self.tags.append((place, tag.key, value, tag.srcid))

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
        self.queue(self.stage.flush())
        self.last_readings = self.stage.readings
        self.stage = self.new_stage()

    def restart(self) -> None:
        """Goes on with a new stage."""
        self.end_burst()
        self.last_readings = None
        self.stage = self.new_stage()

    def new_stage(self) -> Stage:
        stage = self.make()
        stage.tell = self.log_notice
        return stage

    def log_notice(self, notice: Readings) -> None:
        """Each kind once, whichever burst gives it."""
        if notice["code"] not in self.warned:
            self.warned.add(notice["code"])
            self.log.warn(sentence(notice))

    def give(self, output: Samples) -> int:
        count = 0
        while self.ready and count < len(output):
            samples = self.ready.popleft()
            room = len(output) - count
            output[count : count + len(samples[:room])] = samples[:room]
            count += len(samples[:room])
            if len(samples) > room:
                self.ready.appendleft(samples[room:])
        if count:
            self.give_tags(count)
        return count

    def give_tags(self, count: int) -> None:
        shift = self.nitems_written(0) - self.given
        self.given += count
        for place, key, value, source in self.tags:
            if place < self.given:
                self.add_item_tag(0, place + shift, key, value, source)
        self.tags = [tag for tag in self.tags if tag[0] >= self.given]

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
    def error(self) -> BaseException | None:
        """What stopped the block, or what a meter has left out. It is logged too."""
        return self.worker.error
