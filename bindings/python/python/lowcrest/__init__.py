"""Lowers the peak-to-average power ratio (PAPR) of OFDM signals, and measures it honestly.

    y = lowcrest.reduce(x, papr=7)
    lowcrest.measure(y, reference=x)["evm_percent"]

Keywords are the options of the `lowcrest` command. Bad input raises `ValueError`, and anything doubtful gives a
`LowcrestWarning`. Samples are worked on in single precision, without the GIL. The blocks for GNU Radio are in
`lowcrest.gnuradio`.
"""

from ._amplifier import Amplifier, Driven, drive, fit
from ._core import __version__
from ._measure import measure
from ._options import LowcrestWarning
from ._reduce import Reduced, reduce, run
from ._streams import Meter, Predistorter, Reducer
from ._symbols import reduce_symbols

__all__ = [
    "Amplifier",
    "Driven",
    "LowcrestWarning",
    "Meter",
    "Predistorter",
    "Reduced",
    "Reducer",
    "__version__",
    "drive",
    "fit",
    "measure",
    "reduce",
    "reduce_symbols",
    "run",
]
