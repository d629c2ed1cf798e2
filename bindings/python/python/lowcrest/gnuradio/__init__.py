"""Blocks for GNU Radio 3.10. The command `lowcrest-grc` adds them to Companion.

All carry tags to their samples and flush their tail when the stream ends. A burst that ends in a `tx_eob` tag, or
whose length is in a `length_tag`, leaves whole at once, and is worked on by itself.
"""

from ._blocks import amplifier, dvb_t2, extension, meter, predistorter, reducer, rrc

__all__ = ["amplifier", "dvb_t2", "extension", "meter", "predistorter", "reducer", "rrc"]
