"""Arrays of any type and shape as flat channels, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._options import warn

Samples = NDArray[np.complex64]

MOST_CHANNELS = 256
# Without `axis`, a two-dimensional array is taken as channels only if it is this much longer than it is wide.
LEAST_ASPECT = 16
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


def _time_axis(shape: tuple[int, ...]) -> int:
    longest = int(np.argmax(shape))
    others = int(np.prod(shape)) // max(shape[longest], 1)
    if others > 1 and shape[longest] < LEAST_ASPECT * others or others > 16:
        raise ValueError(
            f"an array of shape {shape} may be channels or symbols: give `axis`, along which time runs, or flatten it"
        )
    return longest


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

    def __init__(self, x: ArrayLike, axis: int | None) -> None:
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
        self.axis = _time_axis(array.shape) if axis is None else axis
        moved = np.moveaxis(array, self.axis, -1)
        self.outer_shape = moved.shape[:-1]
        count = int(np.prod(self.outer_shape))
        if not 1 <= count <= MOST_CHANNELS:
            raise ValueError(f"there are {count} channels, and there must be 1 to {MOST_CHANNELS}")
        rows = [
            flat(row, np.float32 if self.is_real else np.complex64) for row in moved.reshape(count, moved.shape[-1])
        ]
        self.each: list[NDArray[Any]] = (
            [row / np.float32(self.full_scale) for row in rows] if self.dtype.kind == "i" else rows
        )
        if self.is_real and _looks_interleaved(self.each[0]):
            warn("these values are taken as real audio, but look like I and Q in turn; if so, give x.reshape(-1, 2)")

    def is_silent(self, index: int) -> bool:
        """Whether this is a channel of zeros among others that are not."""
        return len(self.each) > 1 and not self.each[index].any() and any(other.any() for other in self.each)

    def prefix(self, index: int) -> str:
        """What starts a message about one channel."""
        return f"channel {index}: " if len(self.each) > 1 else ""

    def join(self, channels: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """An array like the one that was given."""
        stacked = channels[0] if len(channels) == 1 else np.stack(channels)
        joined = np.moveaxis(stacked.reshape(*self.outer_shape, -1), -1, self.axis)
        if self.iq_axis is not None:
            joined = np.stack([joined.real, joined.imag], self.iq_axis)
        return self._as_integers(joined) if self.dtype.kind == "i" else joined.astype(self.dtype, copy=False)

    def _as_integers(self, values: NDArray[Any]) -> NDArray[Any]:
        exact = values.astype(np.float64) * self.full_scale
        rounded = np.rint(exact)
        clipped = np.clip(rounded, -self.full_scale, np.floor(np.nextafter(self.full_scale, 0)))
        if saturated := np.count_nonzero(clipped != rounded):
            warn(f"{saturated} value(s) were over full scale, and were saturated")
        error, energy = np.sum((clipped - exact) ** 2), np.sum(exact**2)
        if error > NOTABLE_ROUNDING * energy:
            under_db = 10 * np.log10(energy / error)
            warn(f"as integers, the output has an error {under_db:.0f} dB under the signal, which regrows its peaks")
        integers: NDArray[Any] = clipped.astype(self.dtype)
        return integers
