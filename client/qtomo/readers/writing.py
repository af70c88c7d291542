"""A data set as a file that `load` reads back."""

import gzip
import json
import os
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array, Arrays
from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.files import atomic_writer, write_arrays
from qtomo_common.measurements import PAULI_POVMS, ProductMeasurement

COUNTS_FORMAT = 1
_EXACT = 1e-12


def save(dataset: Dataset, path: str | os.PathLike[str]) -> None:
    """Write .json or .json.gz, which hold Pauli counts, or .npz, which holds any data set."""
    name = Path(path).name.lower()
    if not name.endswith((".json", ".json.gz", ".npz")):
        raise InputError(f"{path}: the name of a data file must end in .json, .json.gz or .npz.")
    arrays = _pauli_arrays(dataset)
    if arrays is None and not name.endswith(".npz"):
        raise InputError(f"{path}: only Pauli counts are saved as JSON. Use a name ending in .npz.")
    try:
        if arrays is None or name.endswith(".npz"):
            # Only a whole data set has room for the counts of its calibration.
            write_arrays(
                path, dataset.to_arrays() if dataset.calibrations or not arrays else arrays
            )
            return
        with atomic_writer(path) as stream:
            if name.endswith(".gz"):
                with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                    packed.writelines(map(str.encode, _json_lines(arrays)))
            else:
                stream.writelines(map(str.encode, _json_lines(arrays)))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Choose another path.") from error


def _pauli_arrays(dataset: Dataset) -> Arrays | None:
    """Return the arrays of the large-counts file, or None if it cannot hold this data set."""
    measurement = dataset.measurement
    if not isinstance(measurement, ProductMeasurement) or dataset.exposure is not None:
        return None
    rotated = measurement.rotated
    if rotated is None or (bases := rotated.codes[measurement.bases]).max() > paulis.UNREAD:
        return None
    read = bases != paulis.UNREAD
    unread_povms = measurement.povms[np.unique(measurement.bases[~read])]
    if abs(unread_povms - PAULI_POVMS[paulis.UNREAD]).max(initial=0) > _EXACT:
        return None
    readout = np.tile(np.eye(2), (dataset.qubits, 1, 1))
    for qubit in np.flatnonzero(read.any(axis=0)):
        channels = rotated.channels[np.unique(measurement.bases[read[:, qubit], qubit])]
        if np.ptp(channels, axis=0).max() > _EXACT:
            return None
        readout[qubit] = channels[0]
    arrays = {
        "format": np.array(COUNTS_FORMAT),
        "bases": bases.astype(np.uint8),
        "setting": measurement.setting,
        "outcome": measurement.outcome,
        "counts": _whole_if_possible(dataset.counts),
    }
    if abs(readout - np.eye(2)).max() > _EXACT:
        arrays["readout"] = readout
    return arrays


def _whole_if_possible(counts: Array) -> Array:
    whole = counts.astype(np.int32 if counts.max() < 2**31 else np.int64)
    return whole if (whole == counts).all() else counts


def _json_lines(arrays: Arrays) -> Iterator[str]:
    settings, qubits = arrays["bases"].shape
    yield f'{{"format": {COUNTS_FORMAT}, "qubits": {qubits},\n'
    if "readout" in arrays:
        yield f' "readout": {json.dumps(arrays["readout"].round(15).tolist())},\n'
    yield ' "settings": [\n'
    starts = np.searchsorted(arrays["setting"], np.arange(settings + 1)).tolist()
    for index, (start, stop) in enumerate(pairwise(starts)):
        keys = [f"{outcome:0{qubits}b}" for outcome in arrays["outcome"][start:stop].tolist()]
        counts = dict(zip(keys, arrays["counts"][start:stop].tolist(), strict=True))
        entry = {"basis": paulis.pauli_label(arrays["bases"][index]), "counts": counts}
        yield f"  {json.dumps(entry)}{',' * (index + 1 < settings)}\n"
    yield "]}\n"
