"""Method `atomic`: Algorithm 1, and its ablation variants."""

from collections.abc import Iterable

from qtomo_estimator.methods.needs import first_rank, rank_budget
from qtomo_estimator.methods.paper.mixtures import Mixture
from qtomo_estimator.methods.paper.moves import RankRule, move_atom, refactor, reweight
from qtomo_estimator.methods.paper.schedule import Schedule
from qtomo_estimator.methods.paper.stepping import Iterate, PaperMethod
from qtomo_estimator.run import Run


class Atomic(PaperMethod):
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

    def first_point(self) -> Mixture:
        rank = first_rank(self.options, self.oracle.dimension)
        return self.mixtures.of_mixture(*self.random_mixture(rank))

    def proposals(self, point: Mixture, slot: int) -> Iterable[Mixture]:
        mixtures, rule, steps = self.mixtures, self.rule, self.options.step_grid
        if self.schedule.refactors(slot):
            rng = self.run.rng(f"lanczos {slot}")
            return refactor(mixtures, point, steps, rule, self.options.lanczos_steps, rng)
        if self.schedule.reweights(slot):
            ascent = self.oracle.weight_gradient(point.atoms, mixtures.ratio_rows(point))
            return reweight(mixtures, point, ascent, steps, rule.prune_below, rule.lowest)
        index = self.schedule.atom_slots(slot - 1) % point.rank
        return move_atom(mixtures, point, index, steps)

    def stalled(self, iterate: Iterate) -> bool:
        return self.schedule.covers_every_move(
            iterate.accepted_at, iterate.slot, iterate.point.rank
        )
