"""Arrays of any type and shape as flat channels, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Samples = NDArray[np.complex64]

MOST_CHANNELS = 256
# Without `axis`, a two-dimensional array is taken as channels only if it is this much longer than it is wide.
LEAST_ASPECT = 16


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


class Channels:
    """The channels of an array, each complex64 or float32, with full scale at one."""

    def __init__(self, x: ArrayLike, axis: int | None) -> None:
        array = np.asarray(x)
        if array.dtype.kind not in "cfi" or array.ndim == 0:
            raise ValueError(
                f"the signal must be an array of complex numbers, floats or signed integers, not {array.dtype}"
            )
        self.dtype = array.dtype
        self.axis = _time_axis(array.shape) if axis is None else axis
        moved = np.moveaxis(array, self.axis, -1)
        self.outer_shape = moved.shape[:-1]
        count = int(np.prod(self.outer_shape))
        if not 1 <= count <= MOST_CHANNELS:
            raise ValueError(f"there are {count} channels, and there must be 1 to {MOST_CHANNELS}")
        self.full_scale = -float(np.iinfo(self.dtype).min) if self.dtype.kind == "i" else 1.0
        rows = [
            flat(row, np.complex64 if self.dtype.kind == "c" else np.float32)
            for row in moved.reshape(count, moved.shape[-1])
        ]
        self.each: list[NDArray[Any]] = (
            [row / np.float32(self.full_scale) for row in rows] if self.dtype.kind == "i" else rows
        )
        # As in the command, two real columns are I and Q, unless the caller has said that they are channels.
        self.is_iq = self.dtype.kind != "c" and axis is None and self.outer_shape == (2,)
        if self.is_iq:
            self.each = [np.stack(self.each, axis=-1).view(np.complex64).reshape(-1)]
        self.is_real = self.dtype.kind != "c" and not self.is_iq

    def is_silent(self, index: int) -> bool:
        """Whether this is a channel of zeros among others that are not."""
        return len(self.each) > 1 and not self.each[index].any() and any(other.any() for other in self.each)

    def prefix(self, index: int) -> str:
        """What starts a message about one channel."""
        return f"channel {index}: " if len(self.each) > 1 else ""

    def join(self, channels: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], int]:
        """An array like the one that was given, and the number of values that its type could not hold."""
        rows = [channels[0].real, channels[0].imag] if self.is_iq else channels
        stacked = rows[0] if len(rows) == 1 else np.stack(rows)
        joined = np.moveaxis(stacked.reshape(*self.outer_shape, -1), -1, self.axis)
        if self.dtype.kind != "i":
            return joined.astype(self.dtype, copy=False), 0
        rounded = np.rint(joined.astype(np.float64) * self.full_scale)
        clipped = np.clip(rounded, -self.full_scale, np.floor(np.nextafter(self.full_scale, 0)))
        return clipped.astype(self.dtype), int(np.count_nonzero(clipped != rounded))
