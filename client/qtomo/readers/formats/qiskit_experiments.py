"""The data of qiskit-experiments' StateTomography and MitigatedStateTomography."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtomo.readers.calibration import from_mappings
from qtomo.readers.decoding.documents import item_place
from qtomo.readers.decoding.literals import Repeated
from qtomo.readers.messages import error_at, located, shown
from qtomo.readers.reading import Reading
from qtomo.readers.readout import Calibration
from qtomo.readers.rows import Rows, binary_part
from qtomo.readers.values import field, is_list
from qtomo_common import paulis
from qtomo_common.arrays import checked_indices
from qtomo_common.errors import InputError

NAME = "qiskit-experiments data"
_BASES = np.array([paulis.Z, paulis.X, paulis.Y], np.uint8)
_MARKS = ("m_idx", "state_label", "composite_metadata", "p_idx")
_MAX_CLBITS = 100_000


@dataclass(frozen=True)
class _Circuit:
    place: str
    component: tuple[str, ...]
    metadata: Mapping[str, Any]
    counts: Mapping[Any, Any]
    clbits: list[int] | None
    """Where a parallel experiment put this circuit's classical bits."""

    def marginal(self, clbits: list[int]) -> Mapping[str, Any]:
        """Return the counts with character i of each key taken from `clbits[i]`."""
        if self.clbits is not None:
            clbits = [self.clbits[k] for k in _indices("clbits", clbits, len(self.clbits))]
        pairs = []
        for key, count in self.counts.items():
            text = key.replace(" ", "") if isinstance(key, str) else ""
            if re.fullmatch("0x[0-9a-fA-F]+", text):
                text = f"{int(text, 16):0{max(clbits) + 1}b}"
            if text.strip("01") or len(text) <= max(clbits):
                raise InputError(f"key {shown(key)} does not hold the clbits {shown(clbits)}.")
            pairs.append(("".join([text[-1 - clbit] for clbit in clbits]), count))
        return Repeated(pairs)


def accepts(content: Any) -> bool:
    if hasattr(content, "experiment_type"):
        return True
    first = content[0] if isinstance(content, list) and content else content
    metadata = first.get("metadata") if isinstance(first, Mapping) else None
    return isinstance(metadata, Mapping) and any(mark in metadata for mark in _MARKS)


def read(content: Any, reading: Reading) -> None:
    circuits = list(_circuits(content))
    measured = [circuit for circuit in circuits if "m_idx" in circuit.metadata]
    if not measured:
        raise InputError('no circuit has "m_idx". Pass the data of a StateTomography.')
    if len({circuit.component for circuit in measured}) > 1:
        raise InputError("it holds several tomographies. Pass one of its child_data() at a time.")
    for experiment in _experiments(content):
        basis = type(getattr(experiment, "_meas_circ_basis", None)).__name__
        if basis not in ("PauliMeasurementBasis", "NoneType"):
            raise InputError(f'it was measured in a {basis}. Give its settings as "unitaries".')
    bases, counts = [], []
    for circuit in measured:
        with located(circuit.place):
            if circuit.metadata.get("p_idx"):
                raise InputError("this is process tomography, and qtomo fits states.")
            indices = _indices("m_idx", circuit.metadata["m_idx"], len(_BASES))
            clbits = _indices("clbits", field(circuit.metadata, "clbits"), _MAX_CLBITS)
            bases.append(_BASES[indices])
            if not len(set(clbits)) == len(clbits) == len(indices) == len(bases[0]):
                raise InputError(
                    '"m_idx" and "clbits" must have one entry for each measured qubit.'
                )
            counts.append(circuit.marginal(clbits))
        if circuit.metadata.get("cond_clbits"):
            reading.note("Summed over the conditional clbits: this is the unconditional state.")
    reading.note("Qubit i is measured qubit i of the experiment; m_idx 0, 1, 2 are Z, X, Y.")
    if reading.options.bits is not None:
        reading.note("--bits was not used: the metadata says which bits were measured.")
    plain = replace(reading, options=replace(reading.options, bits=None))
    rows = Rows.of(counts, len(bases[0]), lambda index: measured[index].place)
    reading.parts, reading.keys_reversed = [binary_part(np.array(bases), rows, plain)], True
    if any("state_label" in circuit.metadata for circuit in circuits):
        if reading.options.calibration is None:
            reading.calibration = _on_measured_qubits(calibration(content, plain), content, reading)
        else:
            reading.note("Ignored the calibration in the data.")


def calibration(content: Any, reading: Reading) -> Calibration:
    """Read the circuits of a readout-error experiment, alone or beside a tomography."""
    circuits = [circuit for circuit in _circuits(content) if "state_label" in circuit.metadata]
    if len({circuit.component for circuit in circuits}) > 1:
        raise InputError("it holds several calibrations. Pass one of its child_data() at a time.")
    pairs = []
    for circuit in circuits:
        with located(circuit.place):
            if not isinstance(label := circuit.metadata["state_label"], str) or not label:
                raise InputError(f'"state_label" is {shown(label)}, not a string of bits.')
            pairs.append((label[::-1], circuit.marginal(list(range(len(label))))))
    plain = replace(reading, options=replace(reading.options, bits=None))
    found = from_mappings(pairs, lambda index: circuits[index].place, plain)
    return replace(found, follows_keys=False)


def _on_measured_qubits(found: Calibration, content: Any, reading: Reading) -> Calibration:
    """Narrow a calibration of all the circuit's qubits to those that were measured.

    Only live data says which they were. For saved data, they are taken to be the same.
    """
    for metadata in getattr(content, "metadata", {}).get("component_metadata", []):
        if "m_qubits" in metadata and len(metadata["physical_qubits"]) == len(found.tallies):
            qubits = list(metadata["physical_qubits"])
            return found.on([qubits.index(q) for q in metadata["m_qubits"]])
    reading.note("Took calibrated qubit i to be measured qubit i, as without measurement_indices.")
    return found


def _experiments(content: Any) -> list[Any]:
    experiment: Any = getattr(content, "experiment", None)
    if hasattr(experiment, "component_experiment"):
        return list(experiment.component_experiment())
    return [experiment]


def _indices(name: str, values: Any, bound: int) -> list[int]:
    indices: list[int] = checked_indices(name, values, np.int64, (None,), bound).tolist()
    if not indices:
        raise InputError(f'"{name}" is empty.')
    return indices


def _circuits(content: Any) -> Iterator[_Circuit]:
    if hasattr(content, "experiment_type"):
        content = content.block_for_results().data()
    items = content if isinstance(content, list) else [content]
    for index, item in enumerate(items):
        place = item_place(items, index)
        if not isinstance(item, Mapping) or not isinstance(item.get("metadata"), Mapping):
            raise error_at(place, 'a circuit\'s data is an object with "counts" and "metadata".')
        counts, memory = item.get("counts"), item.get("memory", 0)
        if counts is None and is_list(memory) and all(isinstance(shot, str) for shot in memory):
            counts = Counter(memory)
        if not isinstance(counts, Mapping):
            raise error_at(place, 'it has no "counts". Run the experiment with meas_level=2.')
        with located(place):
            yield from list(_components(_Circuit(place, (), item["metadata"], counts, None)))


def _components(circuit: _Circuit) -> Iterator[_Circuit]:
    """Unwrap batch and parallel experiments."""
    if (inner := circuit.metadata.get("composite_metadata")) is None:
        yield circuit
        return
    names, clbits = (
        field(circuit.metadata, "composite_index"),
        circuit.metadata.get("composite_clbits"),
    )
    lists = [inner, names] if clbits is None else [inner, names, clbits]
    if not all(isinstance(items, list) and len(items) == len(inner) for items in lists) or not all(
        isinstance(metadata, Mapping) for metadata in inner
    ):
        raise InputError("its composite metadata is damaged.")
    for k, metadata in enumerate(inner):
        own = circuit.clbits
        if clbits is not None:
            bits = _indices("composite_clbits", clbits[k], _MAX_CLBITS if own is None else len(own))
            own = bits if own is None else [own[bit] for bit in bits]
        component = (*circuit.component, shown(names[k]))
        yield from _components(replace(circuit, component=component, metadata=metadata, clbits=own))
