"""A result's summary, checked. The file may be damaged, or written by another program."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from qtomo.readers import READ_OPTIONS
from qtomo_common.options import Options
from qtomo_common.warning import FitWarning

T = TypeVar("T")

_LONGEST_TEXT = 1000
_LARGEST_NUMBER = 1e100
_HIDDEN_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")


@dataclass(frozen=True)
class Direct:
    """An estimate taken from the counts with no model, and its standard error."""

    value: float
    error: float
    method: str


@dataclass(frozen=True)
class Quantity:
    """A fitted value, and the evidence beside it."""

    value: float
    interval: tuple[float, float] | None = None
    no_interval: str | None = None
    direct: Direct | None = None


@dataclass(frozen=True)
class SettingMisfit:
    label: str
    shots: float
    z: float


class Facts:
    """The entries that the views show. One that is absent or damaged is None, or empty."""

    def __init__(self, summary: Mapping[str, Any], purity: float) -> None:
        self._summary = summary
        self.damaged: list[str] = []
        read = self._read
        self.warnings = read("warnings", _warnings, required=True) or []
        self.settings = read("settings", _count)
        self.shots = read("shots", _count)
        self.sweeps = read("sweeps", _count)
        self.shards = read("shards", _count)
        self.seconds = read("seconds", _count)
        self.loss = read("loss", _number)
        self.optimality_gap = read("optimality_gap", _number)
        self.estimated_error = read("estimated_error", _count)
        self.method = read("method", _text)
        self.stop = read("stop", _text)
        self.version = read("version", _text)
        self.options = read("options", _options) or {}
        self.inputs = read("inputs", _inputs)
        """The target and the reading options, which only `qtomo fit` knows by name."""
        self.files = read("source.files", _each(_string)) or []
        self.format = read("source.format", _text)
        self.notes = read("source.notes", _each(_text)) or []
        fidelity = read("fidelity", _number)
        self.fidelity = None if fidelity is None else self._quantity("fidelity", fidelity)
        self.purity = self._quantity("purity", purity)
        self.observables = read("observables", _observables) or {}
        self.p_value = read("goodness_of_fit.p_value", _count)
        self.statistic = read("goodness_of_fit.statistic", _number)
        self.degrees_of_freedom = read("goodness_of_fit.degrees_of_freedom", _number)
        self.worst_settings = read("worst_settings", _each(_misfit)) or []
        self.predictions = read("predictions", _predictions) or []
        """Pairs of a predicted and a measured count."""
        self.rank_scores = read("rank_scores", _each(_numbers("rank", "score"))) or []
        self.history = read("history", _each(_numbers("sweeps", "objective", "rank"))) or []

    def _quantity(self, name: str, value: float) -> Quantity:
        return Quantity(
            value,
            self._read(f"{name}_interval", _interval),
            self._read(f"no_interval.{name}", _text),
            self._read(f"direct.{name}", _direct),
        )

    def _read(self, path: str, parse: Callable[[Any], T], required: bool = False) -> T | None:
        value: Any = self._summary
        try:
            for key in path.split("."):
                value = None if value is None else value.get(key)
            return None if value is None and not required else parse(value)
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
            if (name := path.partition(".")[0]) not in self.damaged:
                self.damaged.append(name)
            return None


def visible(text: str) -> str:
    """Spell out control characters, which could hide or reorder the text around them."""
    shown = "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _HIDDEN_CATEGORIES else letter
        for letter in text[:_LONGEST_TEXT]
    )
    return shown + "…" * (len(text) > _LONGEST_TEXT)


def _string(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _text(value: Any) -> str:
    return visible(_string(value))


def _number(value: Any) -> float:
    if isinstance(value, bool) or not abs(value) < _LARGEST_NUMBER:
        raise ValueError
    return float(value)


def _count(value: Any) -> float:
    if _number(value) < 0:
        raise ValueError
    return float(value)


def _each(parse: Callable[[Any], T]) -> Callable[[Any], list[T]]:
    def parse_all(values: Any) -> list[T]:
        if not isinstance(values, list | tuple):
            raise TypeError
        return [parse(value) for value in values]

    return parse_all


def _numbers(*keys: str) -> Callable[[Any], tuple[float, ...]]:
    return lambda entry: tuple(_number(entry[key]) for key in keys)


def _interval(value: Any) -> tuple[float, float]:
    low, high = _each(_number)(value)
    if low > high:
        raise ValueError
    return low, high


def _direct(entry: Any) -> Direct:
    return Direct(_number(entry["value"]), _count(entry["error"]), _text(entry["method"]))


def _warnings(entries: Any) -> list[FitWarning]:
    return _each(lambda entry: FitWarning(_text(entry["code"]), _text(entry["message"])))(entries)


def _misfit(entry: Any) -> SettingMisfit:
    return SettingMisfit(_text(entry["setting"]), _count(entry["shots"]), _number(entry["z"]))


def _predictions(entry: Any) -> list[tuple[float, float]]:
    predicted, measured = (_each(_number)(entry[key]) for key in ("predicted", "measured"))
    return list(zip(predicted, measured, strict=True))


def _observables(entries: Any) -> dict[str, Quantity]:
    return {
        _text(label): Quantity(
            _number(entry["fitted"]),
            direct=_direct(entry["direct"]) if entry.get("direct") else None,
        )
        for label, entry in entries.items()
    }


def _inputs(entries: Any) -> dict[str, str | int]:
    given = {name: value for name, value in entries.items() if value is not None}
    for name, value in given.items():
        if name not in ("target", *READ_OPTIONS) or not isinstance(value, str | int):
            raise TypeError
    return given


def _options(entries: Any) -> dict[str, Any]:
    """Return the options, if they are ones that a fit could have had."""
    return Options.of(**entries).changed()
