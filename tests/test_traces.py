"""The paper's five strategies keep their recorded iterates.

`python -m tests.test_traces` records them anew, which only a deliberate change to one should need.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pgcore as pg

from .catalogue import iterates

FILE = Path(__file__).with_name("traces.json")
LONGEST = 15
START = np.array([-0.6, 0.9, 0.45, 0.2])


def rosenbrock(x):
    across, along = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    gradient = np.r_[-400 * x[:-1] * across - 2 * along, 0] + np.r_[0, 200 * across]
    return 100 * across @ across + along @ along, gradient


# Formulas, since NumPy may change the stream that a seed gives.
_A = np.sin(np.arange(1, 49) ** 2).reshape(12, 4) * [3, 1.5, 1, 0.5]
_Q = _A.T @ _A / 12

# name: (objective, a step short enough to need no search)
OBJECTIVES = {
    "quadratic": (pg.Quadratic(_Q, -_Q @ [0.3, 0.7, -0.4, 1.1]), 0.2),
    "logistic": (pg.Logistic(_A, np.cos(np.arange(12) ** 2) > 0, 0.01), 0.7),
    "rosenbrock": (rosenbrock, 0.001),
}
SETS = {
    "none": None,
    "box": pg.Box([-1, -0.5, -0.1, -0.3], [0.8, 1, 0.5, 0.6]),
    "simplex": pg.Simplex(1.5),
    "ball": pg.Ball(0.9, [0.1, 0, 0.2, -0.1]),
    "halfspace": pg.Halfspace([1, 0.5, -1, 2], -0.2),
    "projection": pg.Projection(lambda x: np.maximum(x, 0.05)),
}
# The long steps make the searches backtrack, and the short one makes Calamai-Moré lengthen it.
METHODS = {
    "constant": pg.ConstantStep,
    "arc": lambda step: pg.ProjectionArc(20 * step),
    "exogenous": lambda step: pg.Exogenous(),
    "calamai_more": lambda step: pg.CalamaiMore(step / 10, gamma1=20 * step),
    "fixed": lambda step: pg.FeasibleDirection(20 * step),
    "schedule": lambda step: pg.FeasibleDirection(lambda k: 5 * step * (1 + k % 4)),
    "spectral": lambda step: pg.FeasibleDirection(),
}
CASES = ["-".join(names) for names in itertools.product(METHODS, OBJECTIVES, SETS)]


def trace(case, length, start=START):
    """Return alpha, beta, f and x, each with a row for every iteration."""
    method, objective, region = case.split("-")
    fun, step = OBJECTIVES[objective]
    options = {"jac": True, "method": METHODS[method](step), "maxiter": length}
    result, points = iterates(pg.minimize, fun, start, SETS[region], **options)
    return {name: result.history[name] for name in ("alpha", "beta", "fun")} | {"x": points[1:]}


@pytest.fixture(scope="module")
def recorded():
    return json.loads(FILE.read_text())


@pytest.mark.parametrize("case", CASES)
def test_the_iterates_are_as_recorded(recorded, case):
    expected = recorded[case]
    actual = trace(case, len(expected["fun"]))
    for name in ("alpha", "beta", "fun"):
        assert_allclose(actual[name], expected[name], rtol=1e-9, err_msg=name)
    assert_allclose(actual["x"][-1], expected["x"], rtol=0, atol=1e-9)


def reliable_length(case):
    """Count the iterations before x nears the solution, or a few ulps of the start matter."""
    plain, nudged = trace(case, LONGEST), trace(case, LONGEST, START * (1 + 1e-15))
    for k in range(1, min(len(plain["x"]), len(nudged["x"]))):
        moving = np.abs(plain["x"][k] - plain["x"][k - 1]).max() > 1e-4
        stable = all(np.allclose(plain[name][k], nudged[name][k], 1e-11, 1e-15) for name in plain)
        if not (moving and stable):
            return k
    return len(plain["x"])


def record():
    lines = []
    for case in CASES:
        columns = trace(case, reliable_length(case))
        columns["x"] = columns["x"][-1]
        short = {name: [float(f"{v:.11g}") for v in column] for name, column in columns.items()}
        text = json.dumps(short, separators=(",", ":")).replace(".0,", ",")
        lines.append(f'"{case}":{text}')
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
