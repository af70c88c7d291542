"""What a column holds, judged by its name and by its first cells."""

import re
from collections import defaultdict
from collections.abc import Sequence
from enum import Enum

from qtomo.readers.decoding.numbers import looks_numeric
from qtomo.readers.labels import is_pauli, is_polarisation, label_text
from qtomo.readers.messages import shown
from qtomo.readers.outcomes import key_text, looks_like_key
from qtomo_common.errors import InputError


class Role(Enum):
    """Each value matches a column's name, once it is in lower case and only letters and digits."""

    LABEL = (
        r"(meas(urement)?|pauli)?(bas[ie]s|setting|label|string|observable|operator|recipe|axis)s?"
        r"q?\d*|pauli\d*|project(or|ion)s?\d*|polari[sz]ations?\d*|photon\d"
    )
    PREPARED = "prep(ared|aration)?(state)?"
    OUTCOME = "(outcome|bitstring|bit|result|key|readout|measured|measurement|state|sample)s?"
    BIT = r"(q|qubit|bit|bits|b|m|outcome|result)q?\d+"
    COINCIDENCES = "coinc(idence)?s?(counts?)?|cc"
    COUNT = "(raw)?counts?|n|num(ber)?|occurrences|events|hits"
    PROBABILITY = "p|prob(ability|abilities)?|freq(uency)?|weight|percent(age)?"
    SHOTS = "(n|num|total)?shots|total(counts?)?|sum|repetitions"
    RAW_EXPECTATION = "rawexpectation"
    EXPECTATION = "exp(ectation)?(val(ue)?)?s?|evs?|mean|average"
    CONTRAST = "calibration(expectation)?"
    TIME = "(integration|acquisition|measurement)?time(s|sec)?|t|duration|seconds|exposure"
    EFFICIENCY = "eff(iciency)?|intensity|power"
    ACCIDENTALS = "acc(idental)?s?(counts|coincidences)?|background|darkcounts"
    IGNORED = (
        r"(shot|run|trial|rep(etition)?|row|job)?(id|index|no|number)?|idx|unnamed\d*|timestamp"
        r"|date|type|notes?|comments?|.*(err(or)?|std(dev)?|variance|sigma|uncertainty)"
        r"|calibrationcounts"
    )
    KEY = "(?!)"
    """The column of one outcome, in a wide table."""
    SETTING = "(?!)."
    """The column of one setting, in a table with a row for each outcome."""
    UNKNOWN = "(?!).."


Layout = defaultdict[Role, list[int]]
_KEY_PREFIX = re.compile(r"\A(?:n|c|p|counts?|prob)[ _]?\(?(?=[-+01|])", re.IGNORECASE)
_SIGN_NAMES = {"plus": "+", "minus": "-"}
_VALUES = (Role.COINCIDENCES, Role.COUNT, Role.PROBABILITY)


def is_label(cell: str) -> bool:
    return is_pauli(cell) or is_polarisation(cell)


def header_key(name: str) -> str | None:
    """Return the outcome that a name such as "01", "|01>" or "counts_01" stands for."""
    key = _KEY_PREFIX.sub("", _SIGN_NAMES.get(name.lower(), name))
    return key if looks_like_key(key) else None


def named_role(name: str) -> Role:
    if header_key(name) is not None:
        return Role.KEY
    plain = re.sub(r"\(.{0,20}\)|\[.{0,20}\]|[^a-z0-9]", "", name[:100].lower())
    if not plain and name.strip("# "):
        return Role.UNKNOWN
    return next((role for role in Role if re.fullmatch(role.value, plain)), Role.UNKNOWN)


def layout_of(header: Sequence[str], columns: Sequence[Sequence[str]], named: bool) -> Layout:
    """Give each column a role. `columns` holds the first cells of each that are not empty."""
    roles = [named_role(name) if named else Role.UNKNOWN for name in header]
    labelled = [k for k, cells in enumerate(columns) if 2 * sum(map(is_label, cells)) > len(cells)]
    declared = [k for k, role in enumerate(roles) if role is Role.LABEL and columns[k]]
    settings = [k for k, name in enumerate(header) if is_label(name) and k not in labelled]
    if len(settings) < 2 and (labelled or declared or Role.OUTCOME not in roles):
        settings = []
    labels = [k for k in labelled if k in declared] or labelled or declared * (not settings)
    layout: Layout = defaultdict(list)
    for k, role in enumerate(roles):
        if k in labels or k in settings:
            role = Role.LABEL if k in labels else Role.SETTING
        elif role is Role.LABEL or (not columns[k] and role is Role.UNKNOWN):
            role = Role.IGNORED
        elif not header[k] and (k > 0 or settings) and columns[k]:
            role = Role.UNKNOWN
        layout[role].append(k)
    for role in (Role.LABEL, Role.BIT):
        layout[role] = _in_qubit_order(layout[role], header)
    per_qubit = all(re.fullmatch(r"[A-Z]?\d*", label_text(columns[k][0])) for k in labels)
    if len(labels) > 1 and not per_qubit:
        raise InputError(
            f"the columns {shown([header[k] or k + 1 for k in labels])} all look like settings. "
            'Name just one of them "basis".'
        )
    if labels and not settings:
        _infer(layout, header, columns)
    return layout


def value_column(layout: Layout, header: Sequence[str]) -> int | None:
    """Return the column of counts or, failing that, of probabilities."""
    return next((single(layout, role, header) for role in _VALUES if layout[role]), None)


def single(layout: Layout, role: Role, header: Sequence[str]) -> int | None:
    if len(layout[role]) > 1:
        names = shown([header[k] for k in layout[role]])
        raise InputError(f"the columns {names} seem to hold the same thing. Keep one of them.")
    return next(iter(layout[role]), None)


def _in_qubit_order(indices: list[int], header: Sequence[str]) -> list[int]:
    numbers = {k: re.search(r"[0-9]{1,9}\Z", header[k]) for k in indices}
    if not all(numbers.values()):
        return indices
    return [k for _, k in sorted((int(match[0]), k) for k, match in numbers.items() if match)]


def _infer(layout: Layout, header: Sequence[str], columns: Sequence[Sequence[str]]) -> None:
    """Give roles to columns with unknown names, where their cells allow only one reading."""
    first = "".join(label_text(columns[k][0]) for k in layout[Role.LABEL])
    width = len(first)
    numeric = [
        k
        for k in layout[Role.UNKNOWN]
        if any(looks_numeric(cell) or looks_like_key(cell) for cell in columns[k])
    ]
    bits = [k for k in numeric if all(key_text(cell) in ("0", "1") for cell in columns[k])]

    def assign(role: Role, indices: Sequence[int]) -> None:
        for k in list(indices):
            layout[role].append(k)
            layout[Role.UNKNOWN].remove(k)
            numeric.remove(k)

    if [header[k] for k in layout[Role.KEY]] == [str(qubit) for qubit in range(width)]:
        layout[Role.BIT] = layout.pop(Role.KEY)
    given = (Role.OUTCOME, Role.BIT, Role.KEY, Role.EXPECTATION, Role.RAW_EXPECTATION)
    if is_pauli(first) and not any(layout[role] for role in given):
        keyed = [k for k in numeric if _are_outcomes(columns[k], width)]
        if width > 1 and len(bits) == width:
            assign(Role.BIT, bits)
        elif len(numeric) == 1 << width and (width > 1 or numeric[0] not in bits):
            if width > 1 or not _are_fractions(columns[numeric[0]], columns[numeric[1]]):
                if names := [header[k] for k in numeric if header[k]]:
                    raise InputError(
                        f"it is unclear which outcomes the columns {shown(names)} count. Name each "
                        'by its bits, such as "01", where 0 is the eigenvalue +1.'
                    )
                assign(Role.KEY, numeric)
        elif keyed:
            assign(Role.OUTCOME, keyed[:1])
        if not any(layout[role] for role in given) and 0 < len(numeric) <= 2:
            assign(Role.EXPECTATION, numeric[:1])
            assign(Role.SHOTS, numeric * (not layout[Role.SHOTS]))
    counted = is_polarisation(first) or layout[Role.OUTCOME] or layout[Role.BIT]
    if not counted or any(layout[role] for role in _VALUES):
        return
    identity = [columns[k] for role in (Role.LABEL, Role.OUTCOME, Role.BIT) for k in layout[role]]
    rows = list(zip(*identity, strict=False))
    if len(numeric) == 1 and len(set(rows)) == len(rows):
        assign(Role.COUNT, numeric)
    elif layout[Role.SHOTS] and not numeric and len(set(rows)) == len(rows):
        layout[Role.COUNT] = layout.pop(Role.SHOTS)
    elif unclear := numeric + layout[Role.SHOTS]:
        raise InputError(
            f"it is unclear what the columns {shown([header[k] or k + 1 for k in unclear])} hold. "
            'Name the column of counts "count"; with one row per shot, name an index "shot".'
        )


def _are_outcomes(cells: Sequence[str], width: int) -> bool:
    keys = [key_text(cell) for cell in cells]
    if width > 1 and "-1" in keys:
        return False
    usual = [key for key in keys if looks_like_key(key) and not key.strip("01 +-")]
    return 2 * len(usual) > len(keys) or all(key.startswith(("0x", "0b")) for key in keys)


def _are_fractions(first: Sequence[str], second: Sequence[str]) -> bool:
    """Say whether two columns hold an expectation value and its shots, and not two counts."""
    small = all(re.fullmatch(r"[-+−]?(0?[.,].*|[01]([.,]0*)?)", cell) for cell in first)
    return small and all(cell.isdigit() and len(cell) > 1 for cell in second)
