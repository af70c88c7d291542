"""The files that `qtomo shard` writes and `qtomo worker --shard` reads."""

from pathlib import Path

import numpy as np

from qtomo_common.arrays import nested, require_format, unnested
from qtomo_common.errors import InputError
from qtomo_common.files import read_arrays, write_arrays
from qtomo_common.measurements import measurement_from_arrays, measurement_to_arrays
from qtomo_common.primitives import Shard

SHARD_FORMAT = 1


def write_shard(path: Path, shard: Shard) -> None:
    arrays = nested("measurement", measurement_to_arrays(shard.measurement))
    write_arrays(path, {"shard_format": np.array(SHARD_FORMAT), **arrays})


def read_shard(path: Path) -> Shard:
    try:
        arrays = read_arrays(path)
    except InputError as error:
        if error.__cause__ is None or isinstance(error.__cause__, OSError):
            raise
        raise InputError(f"{path} is not a shard file. Write one with `qtomo shard`.") from error
    try:
        require_format(arrays, "shard_format", SHARD_FORMAT, "Shard")
        return Shard(measurement_from_arrays(unnested("measurement", arrays)))
    except InputError as error:
        raise InputError(f"{path} cannot be read as a file from `qtomo shard`. {error}") from error
