"""`qtomo.load`: run the readers, settle the bit order, and assemble one data set.

Settling the order may take a fit, which is why this stands above `qtomo.readers`.
"""

from collections.abc import Sequence
from typing import Any

from qtomo.bit_order import settle_bit_order
from qtomo.readers.assembly import assemble, checked_readings, share_calibration
from qtomo.readers.options import ReadOptions
from qtomo.readers.reading import Reading
from qtomo_common.dataset import Dataset


def load(*sources: Any, **options: Any) -> Dataset:
    """Read counts, and pool them if there are several sources.

    A source is a path, "-" for standard input, a `Dataset`, a dict in the shape of any of the
    files, an SDK's result, or a list of those. The options are `bit_order`, `subset`,
    `calibration`, `shots`, `bits` and `r_sign`; docs/formats.md describes them.
    """
    chosen = ReadOptions.of(**options)
    if len(sources) == 1 and isinstance(sources[0], Dataset) and chosen.are_default():
        return sources[0]
    return assemble(read_all(sources, chosen))


def read_all(sources: Sequence[Any], options: ReadOptions) -> list[Reading]:
    """Take the steps of `load` before a `Dataset` is built. They work for any number of qubits."""
    readings = checked_readings(sources, options)
    settle_bit_order(readings)
    share_calibration(readings, options)
    return readings
