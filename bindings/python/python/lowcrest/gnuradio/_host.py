"""Runs a stage as a GNU Radio block."""

import itertools
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from .. import _core
from .._arrays import Samples
from .._options import Readings, notice_of, sentence
from .._streams import Stage

# A call into Python costs as much as thousands of samples, so the buffers are made to hold twice this many.
LARGE = 1 << 16
# The kind of mark for each of gr-uhd's tags.
FLAGS = {"tx_sob": "start", "tx_eob": "last", "tx_time": "time"}
USUAL_LENGTH = "packet_len"
RATE = "rx_rate"
WORK_DONE = -1

# GNU Radio keeps no reference to a Python block, and crashes if one in a flowgraph is collected. It does not tell when
# a flowgraph is done with a block either, so all are kept.
_WORKERS: list["Worker"] = []


@dataclass(frozen=True)
class Shape:
    """How a block's output lies against its input, and which tag holds a burst's length."""

    length_tag: str = ""
    # The output samples for each, and the samples in an item.
    factor: int = 1
    vector: int = 1


class Worker(gr.basic_block):  # type: ignore[misc]
    """Turns tags into the marks of the core's runner, and back. `upstream` is the block before it."""

    def __init__(self, make: Callable[[], Stage], upstream: Any, shape: Shape) -> None:
        super().__init__("lowcrest", [np.complex64], [np.complex64])
        _WORKERS.append(self)
        self.set_output_multiple(LARGE)
        self.set_relative_rate(float(shape.factor))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.log = gr.logger("lowcrest")
        self.make = make
        self.upstream = upstream
        self.shape = shape
        self.lock = threading.RLock()
        self.stage = self.new_stage()
        self.runner = _core.Runner()
        self.has_samples = False
        # One that only watches has no bursts, and does not stop the flowgraph at an error.
        self.only_watches = False
        self.last_readings: Readings | None = None
        self.after_work: Callable[[int], None] = lambda samples: None
        self.error: BaseException | None = None
        self.ready: deque[Samples] = deque()
        # GNU Radio's own counts of samples start again when a flowgraph does.
        self.taken = 0
        self.made = 0
        self.given = 0
        # The tags that the runner holds, by their numbers, and those that are ready, after their places in the output.
        self.numbers = itertools.count()
        self.held: dict[int, tuple[Any, Any, Any]] = {}
        self.tags: deque[tuple[int, Any, Any, Any]] = deque()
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
        if len(samples):
            tags = [] if self.only_watches else self.get_tags_in_window(0, 0, len(samples))
            marks = [self.mark(tag) for tag in tags]
            self.has_samples = True
            self.queue(*self.runner.run(self.stage._stream, samples, marks))
            self.stage._glance()
        elif self.has_samples and self.has_ended():
            self.has_samples = False
            self.queue(*self.runner.flush(self.stage._stream))
            self.stage._look()
            self.last_readings = self.stage.readings
            self.stage, self.runner = self.new_stage(), _core.Runner()
        self.consume(0, len(samples))
        self.taken += len(samples)
        self.after_work(len(samples))

    def mark(self, tag: Any) -> tuple[int, str, float, int]:
        """Holds a tag, and gives its mark."""
        key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
        kind, value = "plain", 0.0
        if key in FLAGS and not pmt.eq(tag.value, pmt.PMT_F):
            kind = FLAGS[key]
        elif key and key == self.shape.length_tag and (pmt.is_integer(tag.value) or pmt.is_uint64(tag.value)):
            value = pmt.to_python(tag.value) * self.shape.vector
            kind = "length" if value > 0 else kind
        elif key == RATE and pmt.is_real(tag.value):
            kind, value = "rate", pmt.to_double(tag.value)
        elif key == USUAL_LENGTH and not self.shape.length_tag and (self.stage.latency or self.shape.factor > 1):
            message = f"the stream has `{key}` tags, and this block was not told to follow them"
            remedy = f'give it `length_tag="{key}"`, so that each packet leaves whole and with its true length'
            self.log_notice({**notice_of("length-tag-unused", message), "remedy": remedy})
        index = tag.offset - self.nitems_read(0)
        if kind == "last":
            index += self.shape.vector - 1
        number = next(self.numbers)
        self.held[number] = (tag.key, tag.value, tag.srcid)
        return index, kind, value, number

    def queue(self, samples: Samples, marks: list[tuple[int, float | None, int]]) -> None:
        for index, new_value, number in marks:
            key, value, source = self.held.pop(number)
            if new_value is not None and pmt.is_real(value):
                value = pmt.from_double(new_value)
            elif new_value is not None:
                value = (pmt.from_long if pmt.is_integer(value) else pmt.from_uint64)(
                    int(new_value) // self.shape.vector
                )
            self.tags.append((self.made + index, key, value, source))
        self.made += len(samples)
        if len(samples):
            self.ready.append(samples)

    def restart(self) -> None:
        """Goes on with a new stage."""
        self.queue(*self.runner.drain(self.stage._stream))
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
        while self.tags and self.tags[0][0] < self.given:
            place, key, value, source = self.tags.popleft()
            self.add_item_tag(0, place + shift, key, value, source)

    def readings(self) -> Readings:
        with self.lock:
            return self.last_readings if self.last_readings and not self.has_samples else self.stage.readings


class Block(gr.hier_block2):  # type: ignore[misc]
    """A worker between two copy blocks.

    The first shows when the stream has ended. The second takes any size of buffer that the user sets.
    """

    def __init__(self, name: str, make: Callable[[], Stage], shape: Shape, outputs: int = 1) -> None:
        size = gr.sizeof_gr_complex
        item = size * shape.vector
        super().__init__(name, gr.io_signature(1, 1, item), gr.io_signature(outputs, outputs, item))
        if shape.vector == 1:
            self.first, self.last = blocks.copy(size), blocks.copy(size)
        else:
            self.first, self.last = (
                blocks.vector_to_stream(size, shape.vector),
                blocks.stream_to_vector(size, shape.vector),
            )
        self.worker = Worker(make, self.first, shape)
        self.connect(self, self.first, self.worker, *([self.last, self] if outputs else [blocks.null_sink(size)]))

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """Sets the buffer after the block. GNU Radio would set those inside it too, and then refuse to start."""
        self.last.set_max_output_buffer(*port_and_items)

    def readings(self) -> Readings:
        """The readings of the stream so far, with the ceiling and the bands of its last burst."""
        return self.worker.readings()

    @property
    def error(self) -> BaseException | None:
        """What stopped the block, or what a meter has left out. It is logged too."""
        return self.worker.error
