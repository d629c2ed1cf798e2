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
    """The result is doubtful, or is not what was asked for. `notice` has its "code", "figures" and "remedy"."""

    notice: Readings


def text(key: str, value: object) -> str:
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
    given = {key.replace("_", "-"): text(key, value) for key, value in values.items() if value is not None}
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


def warn(notice: Readings) -> None:
    """Warns, in the name of the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
        level += 1
    warning = LowcrestWarning(sentence(notice))
    warning.notice = notice
    warnings.warn(warning, stacklevel=level)


def sentence(notice: Readings) -> str:
    """A notice in words."""
    return "; ".join(filter(None, [notice["message"], notice["remedy"]]))


def notice_of(code: str, message: str, miss: bool = False) -> Readings:
    """A notice of something that only Python's arrays have."""
    return {"code": code, "message": message, "figures": {}, "remedy": None, "options": {}, "miss": miss}


def parse(text: str) -> Readings:
    """Readings, which always have `warnings` and `notices`."""
    readings: Readings = json.loads(text)
    return readings


def warnings_of(readings: Readings) -> list[Readings]:
    """Those of its notices that are warnings."""
    return [notice for notice in readings["notices"] if sentence(notice) in readings["warnings"]]


def report(readings: Readings) -> Readings:
    """Gives each of its warnings as Python's."""
    for notice in warnings_of(readings):
        warn(notice)
    return readings
