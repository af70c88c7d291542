import numpy as np
import pytest

import dense
import qtomo
from qtomo.embedded import EmbeddedExecutor
from qtomo_common.errors import UnsupportedError
from qtomo_common.options import Options
from qtomo_common.primitives import Shard
from qtomo_estimator.evidence.direct.setting_sums import setting_sums
from qtomo_estimator.evidence.direct.sharded import sharded_setting_sums
from qtomo_estimator.run import Run


class Released(EmbeddedExecutor):
    def run(self, calls):
        raise UnsupportedError


@pytest.mark.parametrize("executor", [EmbeddedExecutor, Released])
@pytest.mark.parametrize("own", [True, False])
def test_shards_that_cut_through_settings_give_the_same_sums(executor, own, rng):
    data, _ = qtomo.simulate(10, settings=300, shots=30, readout_error=0.02)
    rows, known = data.measurement, dense.random_vectors(rng, 1024, 1)
    edges = [0, 1000, 1003, 1007, rows.setting_starts()[200], rows.rows]
    shards = [Shard(rows.slice(*edges[k : k + 2])) for k in range(5)]
    assert rows.setting[1002] == rows.setting[1003] or rows.setting[1006] == rows.setting[1007]
    with executor(2) as running:
        run = Run(data, Options(), shards, running)
        given = rows if own else rows.slice(0, rows.rows)
        spread = sharded_setting_sums(run, given, data.counts, known)
    np.testing.assert_allclose(spread, setting_sums(rows, data.counts, known), atol=1e-7)
