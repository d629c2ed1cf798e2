"""Keywords as the text that the library reads, and its readings as dictionaries."""

import json
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np

Readings = dict[str, Any]
LayoutValue = str | int | Iterable[int]

LAYOUT_KEYS = {
    "profile",
    "fft",
    "cp",
    "qam",
    "carriers",
    "pilots",
    "reserved",
    "window",
    "oversample",
    "preamble",
    "frame",
}


class LowcrestWarning(UserWarning):
    """The result is doubtful, or is not what was asked for."""


def _text(key: str, value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, (bool, np.bool_)):
        return "true" if value else "false"
    if isinstance(value, Iterable) and not isinstance(value, str):
        if key not in LAYOUT_KEYS:
            raise ValueError(f"`{key.removesuffix('_db')}` must be one value, not a sequence")
        # The last comma tells a list of one from a count.
        return "".join(f"{item}," for item in value)
    return str(value)


def settings(**values: object) -> str:
    """`key=value,...` of those that are not None."""
    given = {key.replace("_", "-"): _text(key, value) for key, value in values.items() if value is not None}
    return ",".join(f"{key}={value}" for key, value in given.items())


def layout_text(function: str, layout: dict[str, LayoutValue]) -> str:
    """The layout options that were given to `function`."""
    for key in layout.keys() - LAYOUT_KEYS:
        raise TypeError(f"{function}() got an unexpected keyword argument '{key}'")
    return settings(**layout)


def hertz(rate: float | None) -> float | None:
    """A sample rate, which must be a number."""
    if isinstance(rate, str):
        raise ValueError(f"`rate` must be a number in Hz, not the text {rate!r}")
    return rate


def method_with(method: str, **values: object) -> str:
    """`NAME[:key=value,...]` with these keys too."""
    more = settings(**values)
    if not more:
        return method
    return f"{method},{more}" if ":" in method else f"{method}:{more}"


def refuse_any(reason: str, **values: object) -> None:
    """Raises an error if any of these options was given."""
    for key, value in values.items():
        if value is not None:
            raise ValueError(f"`{key}` {reason}")


def blind_method(method: str | None, papr: float | None, **values: object) -> str:
    """The method that works on any waveform, with the options of `reduce` as its keys."""
    if values.get("ceiling_dbfs") is not None:
        refuse_any("cannot be used with `ceiling_dbfs`; make one of them None", papr=papr, over=values.get("over"))
    return method_with(method or "peak-cancel", papr_db=papr, **values)


def warn(message: str) -> None:
    """Warns, in the name of the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
        level += 1
    warnings.warn(message, LowcrestWarning, stacklevel=level)


def parse(text: str) -> Readings:
    """Readings, which always have `warnings`."""
    readings: Readings = json.loads(text) or {}
    readings.setdefault("warnings", [])
    return readings


def report(readings: Readings, prefix: str = "") -> Readings:
    """Gives each of its warnings as Python's."""
    for message in readings["warnings"]:
        warn(prefix + message)
    return readings
