"""Problems solved and evaluations spent on CUTEst, beside L-BFGS-B."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from . import cutest


@pytest.mark.filterwarnings("ignore")
def test_cutest(ledger):
    problems = list(cutest.quick_problems())
    with threadpool_limits(1):
        ours = [cutest.attempt(cutest.with_pgcore, problem) for problem in problems]
        peer = [cutest.attempt(cutest.with_lbfgsb, problem) for problem in problems]
    both = [(a, b) for a, b in zip(ours, peer, strict=True) if a.solved and b.solved]
    ratio = np.exp(np.mean([np.log(a.evaluations / b.evaluations) for a, b in both]))
    as_many = sum(a.solved for a in ours) >= sum(b.solved for b in peer)
    verdict = "as many; 1.2" + " MISSED" * bool(not as_many or ratio > 1.2)
    for name, outcomes, relative, target in (
        ("pgcore", ours, ratio, verdict),
        ("L-BFGS-B", peer, 1, ""),
    ):
        row = {
            "solver": name,
            "solved": sum(outcome.solved for outcome in outcomes),
            "successes that miss gtol": sum(o.claimed and not o.solved for o in outcomes),
            f"evaluations on the {len(both)} both solve": f"{relative:.2f}",
            "target": target,
        }
        ledger.note(f"{len(problems)} CUTEst problems", row)
    assert not any(outcome.claimed and not outcome.solved for outcome in ours)
