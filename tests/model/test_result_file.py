import json

import numpy as np
import pytest

import dense
from qtomo import InputError, Result, State
from qtomo_common.files import atomic_writer

FORMAT_1 = {
    "format": 1,
    "weights": [0.9],
    "atoms": [[0.6], [0.8j]],
    "floor": 0.1,
    "summary": json.dumps({"fidelity": 0.9, "warnings": [{"code": "poor-fit", "message": "é"}]}),
}


def test_format_1_opens(tmp_path):
    np.savez(tmp_path / "old.npz", **FORMAT_1)
    result = Result.load(tmp_path / "old.npz")
    assert result.state.dense() == pytest.approx(np.array([[0.374, -0.432j], [0.432j, 0.626]]))
    assert (result.fidelity, result.warnings[0].message) == (0.9, "é")


def test_a_saved_result_opens_with_numpy_alone(tmp_path, rng):
    result = Result(State.of(rho := dense.random_density(rng, 2, 3)), {"seed": 4})
    result.save(tmp_path / "result.npz")
    result.save(tmp_path / "rho.npy")
    with np.load(tmp_path / "result.npz", allow_pickle=False) as file:
        assert set(file) == set(FORMAT_1)
        assert (file["atoms"] * file["weights"]) @ file["atoms"].conj().T == pytest.approx(rho)
        assert json.loads(str(file["summary"])) == {"seed": 4}
    assert np.load(tmp_path / "rho.npy") == pytest.approx(rho)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2 .* Upgrade"),
        ({"floor": 0.5}, "sum to 1"),
        ({"summary": "[1"}, "not valid JSON"),
        ({"summary": np.array({}, dtype=object)}, "plain numbers"),
    ],
)
def test_a_damaged_result_is_refused_by_name(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **FORMAT_1 | change)
    with pytest.raises(InputError, match=f"bad.npz.*{message}"):
        Result.load(tmp_path / "bad.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "result.npz").write_bytes(b"old")
    with pytest.raises(ZeroDivisionError), atomic_writer(path) as stream:
        stream.write(b"new" * (1 // 0))
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("result.npz", b"old")]
