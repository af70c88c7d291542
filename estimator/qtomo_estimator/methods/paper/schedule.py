"""Which move each slot of Algorithm 1 belongs to. Slots count from 1."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qtomo_common.options import Options

_NEVER = 2**62


@dataclass(frozen=True)
class Schedule:
    reweight_every: int
    refactor_every: int

    @classmethod
    def of(cls, options: Options) -> Schedule:
        return cls(
            _NEVER if options.variant == "atom-only" else options.reweight_every,
            options.refactor_every if options.variant in ("full", "known-rank") else _NEVER,
        )

    def refactors(self, slot: int) -> bool:
        return slot % self.refactor_every == 0

    def reweights(self, slot: int) -> bool:
        return slot % self.reweight_every == 0 and not self.refactors(slot)

    def atom_slots(self, slots: int) -> int:
        """Return how many of the first `slots` move an atom."""
        return slots - self._reweight_slots(slots) - slots // self.refactor_every

    def covers_every_move(self, after: int, last: int, rank: int) -> bool:
        """Say whether slots after+1..last tried each atom, and each other move that has slots."""
        reweight, refactor = self.reweight_every, self.refactor_every
        return (
            (1 in (reweight, refactor) or self.atom_slots(last) - self.atom_slots(after) >= rank)
            and (
                reweight == _NEVER
                or reweight % refactor == 0
                or self._reweight_slots(last) > self._reweight_slots(after)
            )
            and (refactor == _NEVER or last // refactor > after // refactor)
        )

    def _reweight_slots(self, slots: int) -> int:
        shared = math.lcm(self.reweight_every, self.refactor_every)
        return slots // self.reweight_every - slots // shared
