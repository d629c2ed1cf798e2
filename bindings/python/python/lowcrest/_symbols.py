"""`reduce_symbols`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Samples, flat
from ._options import LayoutValue, layout_text, report
from ._whole import run_whole

# A carrier under this share of the mean power, -30 dB, is empty.
EMPTY = 1e-3
# A point within this share of half the constellation's spacing is on it.
NEAR = 0.05


def _is_on_grid(points: Samples, qam: int) -> bool:
    """Whether most of these are points of square QAM with a mean power of one. The others may be pilots."""
    if qam == 2:
        return bool(np.mean(abs(abs(points.real) - 1) + abs(points.imag) < NEAR) > 0.5)
    levels = abs(points.view(np.float32).reshape(-1, 2)) * np.sqrt(2 * (qam - 1) / 3)
    is_level = (abs(levels % 2 - 1) < NEAR) & (levels < np.sqrt(qam))
    return bool(np.mean(is_level.all(axis=1)) > 0.5)


def _constellation_power(points: Samples, qam: int, given: float | None) -> float:
    """The mean power at which these are the constellation's points: as given, or one, or that of odd integers."""
    measured = np.mean(abs(points) ** 2)
    for power in [1.0, max(2 * (qam - 1) / 3, 1)] if given is None else [given]:
        # A smaller constellation lies on the inner points of a larger one, and only its power tells them apart.
        fills_it = given is not None or measured > power * (0.5 - 3 / np.sqrt(len(points)))
        if fills_it and _is_on_grid((points / np.sqrt(power)).astype(np.complex64), qam):
            return power
    raise ValueError(
        f"the symbols, whose mean power is {measured:.3g}, are not {qam}-QAM at a mean power of "
        f"{given or 1:g}; give their `qam`, and their exact `mean_power`"
    )


def reduce_symbols(
    symbols: ArrayLike, method: str = "extend", *, mean_power: float | None = None, **layout: LayoutValue
) -> NDArray[Any]:
    """Lowers the peak of each OFDM symbol, given as its carriers.

    Only `ace` and tone reservation leave the receiver as it is. After `extend` it must fold the outer points back.

    Args:
        symbols: The last axis holds a symbol's FFT bins from the lowest frequency up, as `numpy.fft.fftshift` leaves
            them. Reserved tones are zero. A method that moves points needs square QAM.
        method: "NAME[:key=value,...]", as `lowcrest methods` lists them.
        mean_power: The mean power of a data carrier, from which thresholds count. For tone reservation it is
            measured. Other methods need it, unless it is one or the points are odd integers.
        **layout: `qam`, `carriers`, `pilots`, `reserved` or `profile`. Carriers are numbered from -N/2.

    Returns:
        An array of the same shape and dtype.
    """
    array = np.asarray(symbols)
    if array.dtype.kind != "c" or array.ndim == 0:
        raise ValueError(f"the symbols must be a complex array, not {array.dtype}")
    fft = array.shape[-1]
    if layout.setdefault("fft", fft) != fft:
        raise ValueError(f"`fft` is {layout['fft']}, but the last axis holds {fft} carriers")
    if mean_power is not None and not 0 < mean_power < np.inf:
        raise ValueError("`mean_power` must be a positive number")
    stream = _core.Stream.symbols(layout_text("reduce_symbols", layout), method)
    carriers = flat(array, np.complex64)
    if not np.isfinite(carriers).all():
        raise ValueError("a carrier is NaN or infinite")
    powers = abs(carriers) ** 2
    points = carriers[powers > EMPTY * np.mean(powers)] if carriers.any() else carriers[:0]
    if method == "none" or not len(points):
        return array.copy()
    if method.startswith("tr"):
        mean_power = mean_power or float(np.mean(abs(points) ** 2))
    else:
        mean_power = _constellation_power(points, int(str(layout.get("qam", 16))), mean_power)
    scale = np.float32(np.sqrt(mean_power))
    given = (carriers / scale).astype(np.complex64)
    output, readings = run_whole(stream, given)
    report(readings)
    shape = array.shape
    reduced: NDArray[Any] = np.where((output == given).reshape(shape), array, (output * scale).reshape(shape))
    return reduced.astype(array.dtype, copy=False)
