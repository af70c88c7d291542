"""The Kwiat group's JSON files, with one detector for each photon."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qtomo.readers.messages import located, shown
from qtomo.readers.parts.projectors import Projectors
from qtomo.readers.reading import Reading
from qtomo.readers.values import complex_array, field, is_list, real_numbers
from qtomo_common.arrays import Array, checked
from qtomo_common.errors import InputError

NAME = "Kwiat tomography JSON"
_INSTEAD = 'Write its rows as "projector" settings, or as a tomo_input text file.'


def accepts(content: Any) -> bool:
    return isinstance(content, Mapping) and "measurement_states" in content


def read(content: Mapping[str, Any], reading: Reading) -> None:
    _refuse_corrections(content)
    states, data = content["measurement_states"], field(content, "data")
    if not isinstance(states, Mapping) or not isinstance(data, list) or not data:
        raise InputError('"measurement_states" must be an object, and "data" a list of rows.')
    kets = {name: _ket(name, value) for name, value in states.items()}
    place = "data[{}]".format
    rows: list[tuple[list[Array], Any, Any, Any]] = []
    for index, row in enumerate(data):
        with located(place(index)):
            if not isinstance(row, Mapping):
                raise InputError('a row is an object with "basis" and "counts".')
            names, counts = field(row, "basis"), field(row, "counts")
            known = is_list(names) and all(isinstance(n, str) and n in kets for n in names)
            if not known or not names or (rows and len(names) != len(rows[0][0])):
                raise InputError(f"{shown(names)} does not name a known state for each photon.")
            if not is_list(counts) or len(counts) not in (1, len(names) + 1):
                raise InputError(f'"counts" must be the singles and one coincidence. {_INSTEAD}')
            factors = row.get("integration_time", 1), row.get("relative_intensity", 1)
            rows.append(([kets[name] for name in names], counts[-1], *factors))
    chosen, *numbers = zip(*rows, strict=True)
    coincidences, *exposures = (real_numbers(column, place) for column in numbers)
    reading.note("The kets are those of measurement_states, and H is |0>.")
    reading.parts = [
        Projectors.of(np.array(chosen), coincidences, place, reading, factors=exposures)
    ]


def _ket(name: str, value: Any) -> Array:
    label = f"measurement_states[{shown(name)}]"
    return checked(label, complex_array(label, value, 1), complex, (2,))


def _refuse_corrections(content: Mapping[str, Any]) -> None:
    """Refuse corrections for accidentals, efficiency or crosstalk.

    Their fields have changed their meaning between versions of the format.
    """
    for name in ("coincidence_window", "relative_efficiency", "crosstalk", "cross_talk"):
        if (value := content.get(name)) is None:
            continue
        try:
            entries = set(np.ravel(value).tolist())
        except (TypeError, ValueError):
            entries = {None}
        if entries - ({0} if name == "coincidence_window" else {0, 1}):
            raise InputError(f'"{name}" is not read from this format. {_INSTEAD}')
