"""Arrays of any type and shape as flat channels, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._options import notice_of, parse, report, warn

Samples = NDArray[np.complex64]

MOST_CHANNELS = 256
# Rounding to integers is worth a warning if its error is over this share of the power: -50 dB.
NOTABLE_ROUNDING = 1e-5


def flat(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """As the compiled part takes it. An array that is already so is not copied."""
    with np.errstate(over="ignore"):
        return np.require(array, dtype, ["C", "A"]).reshape(-1)


def complex_signal(x: ArrayLike, name: str = "the signal") -> Samples:
    """One channel of complex samples."""
    array = np.asarray(x)
    if array.size and array.dtype.kind != "c":
        raise ValueError(f"{name} must be complex, not {array.dtype}")
    if array.ndim == 0 or array.size not in (0, max(array.shape)):
        raise ValueError(f"{name} must be one channel, not of shape {array.shape}")
    return flat(array, np.complex64)


def _order(shape: tuple[int, ...], axis: int | None, channels: int | None) -> tuple[list[int], int]:
    """The axes with those of channels first and those of time last, and the number of channels."""
    axes = list(range(len(shape)))
    if axis is not None:
        if channels is not None or not -len(shape) <= axis < len(shape):
            raise ValueError(f"`axis` must be one of the array's {len(shape)}, and cannot be used with `channels`")
        time = axes.pop(axis)
        return [*axes, time], int(np.prod([shape[other] for other in axes]))
    first, doubts = _core.channel_axis(list(shape), channels)
    report(parse(doubts))
    return sorted(axes, key=lambda each: (each != first, shape[each] > 1)), 1 if first is None else shape[first]


def _iq_axis(array: NDArray[Any], axis: int | None) -> int | None:
    """As in the command, a pair of real values is I and Q, unless `axis` says that it is two channels."""
    if array.dtype.kind == "c" or array.ndim < 2:
        return None
    if array.ndim == 2:
        is_pair = axis is None and 2 in array.shape and 1 not in array.shape
        return (1 if array.shape[1] == 2 else 0) if is_pair else None
    is_time = axis is not None and axis % array.ndim == array.ndim - 1
    return array.ndim - 1 if array.shape[-1] == 2 and not is_time else None


def _looks_interleaved(values: NDArray[Any]) -> bool:
    """Interleaved I and Q are like the next value but one, and unlike the next. Audio hardly ever is."""
    start = values[: 1 << 16].astype(np.float64)
    if len(start) < 4096 or not start.any():
        return False
    start -= start.mean()
    own, first, second, third = (float(start[lag:] @ start[: len(start) - lag]) for lag in range(4))
    return second > 0.2 * own and max(abs(first), abs(third)) < 0.1 * own


class Channels:
    """The channels of an array, each complex64 or float32, with full scale at one."""

    def __init__(self, x: ArrayLike, axis: int | None, channels: int | None) -> None:
        array = np.asarray(x)
        if array.dtype.kind not in "cfi":
            raise ValueError(
                f"the signal must be an array of complex numbers, floats or signed integers, not {array.dtype}"
            )
        if array.ndim == 0:
            raise ValueError("the signal must be an array, not one number")
        self.dtype = array.dtype
        self.full_scale = -float(np.iinfo(self.dtype).min) if self.dtype.kind == "i" else 1.0
        self.iq_axis = _iq_axis(array, axis)
        if self.iq_axis is not None:
            axis = None if axis is None else axis + (axis < 0)
            pairs = np.moveaxis(array, self.iq_axis, -1)
            array = flat(pairs, np.float32).view(np.complex64).reshape(pairs.shape[:-1])
        self.is_real = array.dtype.kind != "c"
        self.order, count = _order(array.shape, axis, channels)
        moved = array.transpose(self.order)
        self.outer_shape = moved.shape[:-1]
        if not 1 <= count <= MOST_CHANNELS:
            raise ValueError(f"there are {count} channels, and there must be 1 to {MOST_CHANNELS}")
        rows = [flat(row, np.float32 if self.is_real else np.complex64) for row in moved.reshape(count, -1)]
        self.each: list[NDArray[Any]] = (
            [row / np.float32(self.full_scale) for row in rows] if self.dtype.kind == "i" else rows
        )
        if self.is_real and _looks_interleaved(self.each[0]):
            doubt = "these values are taken as real audio, but look like I and Q in turn"
            warn({**notice_of("format-doubtful", doubt), "remedy": "if so, give x.reshape(-1, 2)"})

    def is_silent(self, index: int) -> bool:
        """Whether this is a channel of zeros among others that are not."""
        return len(self.each) > 1 and not self.each[index].any() and any(other.any() for other in self.each)

    def envelopes(self, loop: bool) -> list[Samples]:
        """The samples whose envelope is meant: for real ones, their analytic signal."""
        if not self.is_real:
            return self.each
        return [
            row.astype(np.complex64) if self.is_silent(index) else _core.analytic(row, loop)
            for index, row in enumerate(self.each)
        ]

    def join(self, channels: Sequence[Samples]) -> NDArray[Any]:
        """An array like the one that was given."""
        stacked = channels[0] if len(channels) == 1 else np.stack(channels)
        joined: NDArray[Any] = stacked.reshape(*self.outer_shape, -1).transpose(np.argsort(self.order))
        if self.is_real:
            joined = joined.real.copy()
        if self.iq_axis is not None:
            joined = np.stack([joined.real, joined.imag], self.iq_axis)
        return self._as_integers(joined) if self.dtype.kind == "i" else joined.astype(self.dtype, copy=False)

    def _as_integers(self, values: NDArray[Any]) -> NDArray[Any]:
        exact = values.astype(np.float64) * self.full_scale
        rounded = np.rint(exact)
        clipped = np.clip(rounded, -self.full_scale, np.floor(np.nextafter(self.full_scale, 0)))
        if saturated := np.count_nonzero(clipped != rounded):
            warn(notice_of("saturated", f"{saturated} value(s) were over full scale, and were saturated", miss=True))
        error, energy = np.sum((clipped - exact) ** 2), np.sum(exact**2)
        if error > NOTABLE_ROUNDING * energy:
            under_db = 10 * np.log10(energy / error)
            loss = f"as integers, the output has an error {under_db:.0f} dB under the signal, which regrows its peaks"
            warn(notice_of("rounded", loss))
        integers: NDArray[Any] = clipped.astype(self.dtype)
        return integers
