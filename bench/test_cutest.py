"""Problems solved and evaluations spent on CUTEst, beside L-BFGS-B."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from . import cores, cutest


def test_cutest(ledger, request):
    """Nothing is timed, so the problems share out the cores."""
    names = cutest.names()[:: 20 if request.config.getoption("quick") else 1]
    with ProcessPoolExecutor(cores.available(), multiprocessing.get_context("spawn")) as pool:
        ours, peer = zip(*filter(None, pool.map(cutest.attempt_both, names)), strict=True)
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
        ledger.note(f"{len(ours)} CUTEst problems", row)
    assert not any(outcome.claimed and not outcome.solved for outcome in ours)
