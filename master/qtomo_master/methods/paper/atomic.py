"""Method `atomic`: Algorithm 1, and its ablation variants."""

from collections.abc import Iterable

from qtomo_master.methods.paper.descent import Descent, Iterate
from qtomo_master.methods.paper.likelihood import Point
from qtomo_master.methods.paper.moves import RankRule, move_atom, refactor, reweight
from qtomo_master.methods.paper.needs import first_rank, rank_budget
from qtomo_master.methods.paper.schedule import Schedule
from qtomo_master.run import Run


class Atomic(Descent):
    """Alternate atom steps, reweighting and spectral refactorisation, on J = L_ε + μR."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        options = run.options
        self.rank_penalty = options.rank_penalty
        self.schedule = Schedule.of(options)
        budget = rank_budget(options, self.oracle.dimension)
        fixed = options.rank is not None
        self.rule = RankRule(
            lowest=budget if fixed else 1,
            ritz_pairs=budget if fixed else options.ritz_pairs or budget,
            prune_below=options.prune_below,
            penalty=options.rank_penalty,
        )

    def first_point(self) -> Point:
        rank = first_rank(self.options, self.oracle.dimension)
        return self.likelihood.of_mixture(*self.random_mixture(rank))

    def proposals(self, point: Point, slot: int) -> Iterable[Point]:
        likelihood, rule, steps = self.likelihood, self.rule, self.options.step_grid
        if self.schedule.refactors(slot):
            rng = self.run.rng(f"lanczos {slot}")
            return refactor(likelihood, point, steps, rule, self.options.lanczos_steps, rng)
        if self.schedule.reweights(slot):
            ascent = self.oracle.weight_gradient(point.atoms, likelihood.ratio_rows(point))
            return reweight(likelihood, point, ascent, steps, rule.prune_below, rule.lowest)
        index = self.schedule.atom_slots(slot - 1) % point.rank
        return move_atom(likelihood, point, index, steps)

    def stalled(self, iterate: Iterate) -> bool:
        return self.schedule.covers_every_move(
            iterate.accepted_at, iterate.slot, iterate.point.rank
        )
