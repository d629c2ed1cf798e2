"""Runs a stream on a whole signal."""

import numpy as np

from . import _core
from ._arrays import Samples
from ._options import Readings, parse


def run_whole(stream: _core.Stream, samples: Samples) -> tuple[Samples, Readings]:
    """A stream's output for all of a signal, and its readings."""
    output, tail = stream.process(samples), stream.flush()
    return np.concatenate([output, tail]) if len(tail) else output, parse(stream.readings())
