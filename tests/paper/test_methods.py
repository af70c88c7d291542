"""Algorithm 1 and the baselines as whole methods."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dense
from paper.support import FAMILIES, density, experiment, iterates, nearest_state, new_run
from qtomo.embedded import EmbeddedExecutor
from qtomo_common import primitives
from qtomo_common.dataset import Dataset
from qtomo_common.files import read_arrays, write_arrays
from qtomo_common.measurements import PAULI_POVMS, ProductMeasurement
from qtomo_estimator.methods.paper.atomic import Atomic
from qtomo_estimator.methods.paper.factored import RiemannianGradient
from qtomo_estimator.methods.paper.frank_wolfe import FrankWolfe
from qtomo_estimator.methods.paper.projected import DenseProjected, LowRankProjected
from qtomo_estimator.methods.paper.schedule import Schedule
from qtomo_estimator.run import Stop

METHODS = {
    "atomic": (Atomic, {}),
    "dense-pgd": (DenseProjected, {}),
    "lr-pgd": (LowRankProjected, {"rank": 2}),
    "factored-rgd": (RiemannianGradient, {"rank": 2}),
    "frank-wolfe": (FrankWolfe, {}),
}


def fit(dataset, method="atomic", **options):
    stepper, defaults = METHODS[method]
    return stepper.fit(new_run(dataset, method=method, **defaults | options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_method_recovers_the_state_from_every_family(method, family):
    case = experiment(1, family=family, shots=10**6)
    estimate = fit(case.dataset, method, stop_tolerance=1e-8, rank_penalty=1e-4)
    assert not estimate.stop.early
    assert np.linalg.norm(estimate.state.dense() - case.truth) < 0.02
    assert (np.diff([entry.objective for entry in estimate.history]) < 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_at_full_rank_every_method_reaches_the_maximum_likelihood(method):
    """λ_max(G) − tr(Gρ) bounds the loss that is left."""
    case = experiment(2, rank=4)
    options = {"rank": "full", "stop_tolerance": 1e-9, "prune_below": 0}
    rho = fit(case.dataset, method, **options).state.dense()
    gradient = case.gradient(rho)
    assert np.linalg.eigvalsh(gradient)[-1] - np.trace(gradient @ rho).real < 1e-3


@pytest.mark.parametrize(("method", "rank"), [("dense-pgd", 8), ("lr-pgd", 2)])
def test_a_projected_step_is_the_nearest_state(method, rank):
    case = experiment(4, qubits=3)
    stepper, options = METHODS[method]
    stepper = stepper(new_run(case.dataset, method=method, step_grid=[0.5], **options))
    point = stepper.first_point()
    (moved,) = stepper.proposals(point, 1)
    rho = density(point.weights, point.atoms)
    expected = nearest_state(rho + 0.5 * case.gradient(rho), rank)
    assert_allclose(density(moved.weights, moved.atoms), expected, atol=1e-10)


def test_the_projection_of_a_large_matrix_is_as_exact_as_that_of_a_small_one(rng):
    outcomes = np.arange(256)
    measurement = ProductMeasurement(PAULI_POVMS, [[0, 1, 2, 1] * 2], 0 * outcomes, outcomes)
    counts = rng.integers(1, 50, 256)
    effects = np.array(
        [np.linalg.eigh(dense.pauli(x))[1][:, ::-1] for x in "XYZYXYZY"],
    )
    basis = dense.kron(effects)
    stepper = LowRankProjected(
        new_run(Dataset(measurement, counts), method="lr-pgd", rank=2, step_grid=[2**-10, 0.5])
    )
    point = stepper.first_point()
    rho = density(point.weights, point.atoms)
    ratio = counts / counts.sum() / (np.diag(basis.conj().T @ rho @ basis).real + 1e-8)
    for step, moved in zip([0.5, 2**-10], stepper.proposals(point, 1), strict=True):
        expected = nearest_state(rho + step * density(ratio, basis), 2)
        assert_allclose(density(moved.weights, moved.atoms), expected, atol=1e-6)


def test_atomic_uses_the_four_primitives_in_double_precision():
    calls = []

    class Recording(EmbeddedExecutor):
        def run(self, pairs):
            calls.extend(call for _, call in pairs)
            return super().run(pairs)

    estimate = fit(experiment(1, qubits=3).dataset, executor=Recording(1))
    assert {type(call) for call in calls} == {
        primitives.Responses,
        primitives.WeightGradient,
        primitives.ApplyGradient,
        primitives.Loss,
    }
    blocks = [x for call in calls for x in vars(call).values() if np.ndim(x) == 2]
    assert {block.dtype for block in blocks} == {np.dtype(np.complex128)}
    assert estimate.history[-1].oracle_calls <= sum(block.shape[1] for block in blocks)
    first = estimate.history[0]
    assert (first.rank, first.oracle_calls, first.sweeps) == (8, 8, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", ["pauli", "accidentals"])
def test_a_resumed_run_gives_the_same_bits(method, family, tmp_path):
    class Files:
        """Writes every seventh snapshot to a file of its own."""

        def __init__(self, resume=None):
            self.resume, self.asked, self.paths = resume, 0, []

        def load(self):
            return read_arrays(self.resume) if self.resume else {}

        def due(self):
            self.asked += 1
            return not self.resume and self.asked % 7 == 0

        def save(self, arrays):
            self.paths.append(tmp_path / f"{self.asked}.npz")
            write_arrays(self.paths[-1], arrays)

    dataset, files = experiment(5, qubits=3, family=family).dataset, Files()
    options = {"shards": 2, "refactor_every": 9, "stop_tolerance": 1e-3}
    whole = fit(dataset, method, checkpoints=files, **options)
    assert len(files.paths) > 1
    for path in (files.paths[0], files.paths[len(files.paths) // 2], files.paths[-1]):
        resumed = fit(dataset, method, checkpoints=Files(path), **options)
        assert (resumed.stop, resumed.history) == (whole.stop, whole.history)
        assert_array_equal(resumed.state.atoms, whole.state.atoms)
        assert_array_equal(resumed.state.weights, whole.state.weights)


def test_a_finished_run_is_restored_without_another_step():
    stepper = Atomic(new_run(experiment(5).dataset))
    *_, last = iterates(stepper, 10)
    restored = stepper.unpack(stepper.pack(last, finished=True))
    assert restored.history == last.history
    assert_array_equal(stepper.state(restored.point).atoms, stepper.state(last.point).atoms)


def test_the_penalty_finds_the_rank_of_a_well_measured_state():
    case = experiment(1, qubits=3, rank=2, shots=5000)
    estimate = fit(case.dataset, stop_tolerance=1e-6)
    assert (estimate.history[0].rank, estimate.state.rank) == (8, 2)


def test_the_rank_can_grow():
    case = experiment(1, qubits=3, rank=2, shots=5000)
    assert fit(case.dataset, initial_rank=1, refactor_every=10).state.rank > 1


@pytest.mark.parametrize("rank", [1, 5])
def test_a_given_rank_holds_throughout(rank):
    estimate = fit(experiment(1, qubits=3, rank=2).dataset, rank=rank, refactor_every=10)
    assert {entry.rank for entry in estimate.history} == {rank}


def test_frank_wolfe_keeps_to_a_rank_budget():
    case = experiment(1, qubits=3, rank=2, shots=5000)
    estimate = fit(case.dataset, "frank-wolfe", max_rank=2)
    assert max(entry.rank for entry in estimate.history) == 2
    assert np.linalg.norm(estimate.state.dense() - case.truth) < 0.05


def test_the_variants_differ_only_in_the_moves_that_they_enable():
    dataset = experiment(1, qubits=3).dataset

    def points(variant, **options):
        stepper = Atomic(new_run(dataset, variant=variant, refactor_every=10, **options))
        return [iterate.point for iterate in iterates(stepper, 10)]

    def orthogonal(point):
        return np.allclose(point.atoms.conj().T @ point.atoms, np.eye(point.rank))

    atom, weights, full = points("atom-only"), points("atom-weights"), points("full")
    known = points("known-rank", rank=3, initial_rank=8)
    assert atom[4].loss == weights[4].loss == known[4].loss == full[4].loss
    assert atom[10].weights.tolist() == [1 / 8] * 8
    assert np.ptp(weights[5].weights) > 0
    assert weights[9].loss == known[9].loss == full[9].loss
    assert [orthogonal(run[10]) for run in (atom, weights, known, full)] == [0, 0, 1, 1]
    assert known[10].rank == 3


def test_the_run_stops_when_the_last_twenty_updates_gained_too_little():
    estimate = fit(experiment(1, qubits=3).dataset)
    objective = np.array([entry.objective for entry in estimate.history])
    gains = (objective[:-20] - objective[20:]) / objective[:-20]
    assert estimate.stop == Stop.CONVERGED
    assert gains[-1] < 1e-4 <= gains[:-1].min()


@pytest.mark.parametrize(
    ("options", "stop"),
    [
        ({"max_oracle_calls": 40}, Stop.MAX_ORACLE_CALLS),
        ({"max_sweeps": 10}, Stop.MAX_SWEEPS),
        ({"max_memory_gib": 1e-6}, Stop.MAX_MEMORY),
        ({"accept_margin": 10}, Stop.STALLED),
        ({"accept_margin": 10, "variant": "atom-only"}, Stop.STALLED),
        ({"accept_margin": 10, "reweight_every": 1}, Stop.STALLED),
    ],
)
def test_the_other_stopping_rules(options, stop):
    estimate = fit(experiment(1, qubits=3).dataset, **options)
    assert estimate.stop == stop
    assert len(estimate.history) < 20


def test_the_schedule_against_a_list_of_its_slots():
    for reweight, refactor in product([1, 2, 3, 5, 6], repeat=2):
        schedule = Schedule(reweight, refactor)
        slots = [
            "S" if t % refactor == 0 else "w" if t % reweight == 0 else "a" for t in range(1, 61)
        ]
        assert [schedule.refactors(t) for t in range(1, 61)] == [x == "S" for x in slots]
        assert [schedule.reweights(t) for t in range(1, 61)] == [x == "w" for x in slots]
        for after, length in product(range(7), range(20)):
            window = slots[after : after + length]
            covered = set(window) == set(slots) and ("a" not in slots or window.count("a") >= 3)
            assert schedule.covers_every_move(after, after + length, 3) == covered
