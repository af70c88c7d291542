"""From sources to one data set."""

import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np

from qtomo.readers.options import ReadOptions
from qtomo.readers.readout import with_readout
from qtomo_common import paulis
from qtomo_common.dataset import Dataset, Source
from qtomo_common.files import read_arrays
from qtomo_common.measurements import PAULI_POVMS, LocalMeasurement, projective_povms
from qtomo_common.product_counts import product_dataset


def load(*sources: Any, **options: Any) -> Dataset:
    """Read qtomo's own JSON and .npz files."""
    ReadOptions.of(**options)
    (data,) = sources[0] if isinstance(sources[0], list | tuple) else sources
    if isinstance(data, Dataset):
        return data
    source = Source(() if isinstance(data, dict) else (str(data),), "qtomo")
    if str(data).endswith(".npz"):
        data = read_arrays(data)
        if "dataset_format" in data:
            return Dataset.from_arrays(data)
        if "effects" in data:
            qubits = len(data["effects"][0]).bit_length() - 1
            local = LocalMeasurement(qubits, np.arange(qubits), data["effects"], data["setting"])
            return Dataset(local, data["counts"], source=source)
        rows = [data[name] for name in ("bases", "setting", "outcome", "counts")]
        dataset = product_dataset(*rows, source=source)
    else:
        if not isinstance(data, dict):
            raw = Path(data).read_bytes()
            data = json.loads(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw)
        settings = data.get("settings") or [{"basis": b, "counts": c} for b, c in data.items()]
        if "unitaries" in settings[0]:
            unitaries = np.array([s["unitaries"] for s in settings]) @ [1, 1j]
            povms = projective_povms(unitaries.reshape(-1, 2, 2))
            bases = np.arange(len(povms)).reshape(len(settings), -1)
        else:
            povms = PAULI_POVMS
            bases = np.array([paulis.parse_pauli(s["basis"], len(s["basis"])) for s in settings])
        rows = [(b, int(k, 2), n) for b, s in enumerate(settings) for k, n in s["counts"].items()]
        dataset = product_dataset(bases, *zip(*rows, strict=True), povms, source)
    return with_readout(dataset, np.array(data["readout"])) if "readout" in data else dataset
