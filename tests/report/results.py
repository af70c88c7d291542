"""Results to show, and a parser for the pages made of them."""

import base64
from html.parser import HTMLParser

import numpy as np

import dense
from qtomo import Result, State

HOSTILE = (
    "</title></style><script>alert(1)</script><img src=x onerror=alert(1)>\"'$\\bad{$ {{ 7*7 }}"
)


def random_state(qubits, rank, floor=0.0):
    rng = np.random.default_rng(qubits)
    weights = rng.dirichlet(np.ones(rank)) * (1 - floor) if rank else np.zeros(0)
    return State(weights, dense.random_vectors(rng, 2**qubits, rank), floor)


def full_summary():
    direct = {"value": 0.884, "error": 0.012, "method": "direct"}
    return {
        "settings": 27,
        "shots": 27000,
        "method": "auto",
        "loss": 1.5,
        "stop": "converged",
        "sweeps": 40,
        "seconds": 0.25,
        "shards": 2,
        "version": "1.2.3",
        "options": {"seed": 7, "observables": ["XYZ"]},
        "inputs": {"target": "ghz", "subset": "2,0,1", "calibration": False},
        "warnings": [],
        "source": {"files": ["lab/counts.json"], "format": "json", "notes": ["A note."]},
        "fidelity": 0.9053,
        "fidelity_interval": [0.8911, 0.9192],
        "purity_interval": [0.5, 0.9],
        "no_interval": {},
        "direct": {"fidelity": direct},
        "observables": {"XYZ": {"fitted": -0.25, "direct": direct}},
        "goodness_of_fit": {"statistic": 170.0, "degrees_of_freedom": 162, "p_value": 0.32},
        "marginal_fit": {
            "statistic": 30.0,
            "expected": 36,
            "p_value": 0.7,
            "missing_noise": 0.001,
            "missing_noise_error": 0.004,
        },
        "noise": [{"depolarising": 0.01, "decay": -0.002, "dephasing": 0.03, "other": 0.0}] * 3,
        "noisy_weights": [0.9, 0.1],
        "optimality_gap": 1e-6,
        "estimated_error": 0.04,
        "rank_scores": [{"rank": r, "score": 1.5 + (r - 2) ** 2 / 100} for r in (1, 2, 3)],
        "history": [
            {"objective": 1.5 + 2.0**-k, "rank": 3 - k // 5, "oracle_calls": 4 * k, "sweeps": k}
            for k in range(10)
        ],
        "worst_settings": [{"setting": "XYZ", "shots": 1000, "z": 2.1}],
        "predictions": {"measured": [10, 250, 0], "predicted": [12.5, 240.0, 0.3]},
    }


def result(qubits=3, rank=2, floor=0.1, **changes):
    return Result(random_state(qubits, rank, floor), full_summary() | changes)


def hostile_result():
    return result(
        source={
            "files": [HOSTILE, "-rf\u202e\x1b\ud800.json"],
            "format": HOSTILE,
            "notes": [HOSTILE],
        },
        inputs={"target": HOSTILE},
        method=HOSTILE,
        stop=HOSTILE,
        version=HOSTILE,
        warnings=[{"code": HOSTILE, "message": f"{HOSTILE} `qtomo {HOSTILE}`"}],
        fidelity_interval=None,
        no_interval={"fidelity": HOSTILE},
        observables={HOSTILE: {"fitted": 0.5, "direct": None}},
        worst_settings=[{"setting": f"$\\bad$ 測定 {HOSTILE}", "shots": 5, "z": 9}],
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.images, self.pieces = set(), {}, []
        self.feed(html)
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            attributes = dict(attributes)
            assert set(attributes) == {"alt", "src"}
            self.images[attributes["alt"]] = base64.b64decode(attributes["src"].split(",")[1])

    def handle_data(self, data):
        self.pieces.append(data)
