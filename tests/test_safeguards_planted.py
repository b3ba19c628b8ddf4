"""For the safeguards that no plain problem needs, a planted one that goes wrong without each."""

import pytest

import pgcore as pg

from . import planted_sets as sets
from .planted import planted

SMALL = [(2, 8)]
PROJECTED = [sets.custom, sets.custom, sets.psd_cone]
FAMILIES = {
    "any": {},
    "small": {"sizes": SMALL},
    "paper": {"sizes": SMALL},
    "differenced": {"sizes": [(2, 5)], "gradients": [False]},
    "projected": {"sets": [sets.custom, sets.psd_cone], "sizes": SMALL},
    "penalised": {"sets": PROJECTED, "sizes": [(2, 9)], "gradients": [True]},
    "mixed": {
        "sets": PROJECTED,
        "sizes": [(3, 7)],
        "units": ["mixed"],
        "starts": ["flat", "warm", "cold"],
        "gradients": [True],
    },
    "large": {
        "sets": [sets.free, sets.box, sets.simplex, sets.ball, sets.hyperplane],
        "sizes": [(66, 200)],
        "gradients": [True],
    },
}


def planted_case(family, seed):
    problem = planted(seed, **FAMILIES[family])
    method = pg.FeasibleDirection() if family == "paper" else None
    result = problem.solve(method=method, maxfev=5000)
    assert not result.success or problem.error(result.x) <= 1e-6, problem.label
    return result


# Planted problems, by the name in the C sources of what each needs. A limit on evaluations lies
# between the counts with that safeguard and without it.
SOLVED = {
    "PG_ROUNDING": ("small", 2956, 57),
    "RETRY_SHARE": ("paper", 372, 3000),
    "RIVAL_SHARE": ("small", 325, 41),
    "model_is_cheap": ("small", 2424, 27),
    "RESPONSE": ("small", 2951, 53),
    "TRUSTED_REACH": ("paper", 323, 3000),
    "MISMATCH": ("any", 32, 18),
    "DROWNED": ("small", 2900, 302),
    "UNKNOWN_UNIT": ("small", 548, 1187),
    "STEEP": ("small", 2587, 29),
    "EXCESSIVE": ("small", 2900, 300),
    "with_grain": ("paper", 346, 3000),
    "BETTER_FIT": ("small", 1472, 22),
    "retract": ("small", 757, 26),
    "DRIFT": ("small", 372, 3000),
    "UNSEEN_FLATNESS": ("paper", 316, 75),
    "FIRST_UNITS": ("large", 192, 260),
    "LEVEL_RATIO": ("differenced", 727, 135),
    "differences.c: NEARBY": ("differenced", 286, 400),
    "model.c: NEARBY": ("differenced", 229, 300),
    "PROBES_PER_SIZE": ("projected", 35, 3000),
    "ROOT_ACCURACY": ("small", 399, 155),
    "RUNG_RATIO_WITHOUT_WALLS": ("small", 264, 300),
    "shown_noise": ("small", 626, 1100),
    "misses_parabola": ("small", 2115, 50),
    "pg_probe_step_inside": ("large", 142, 170),
    "LOPSIDED": ("small", 1076, 3000),
    "PATIENT_GROWTHS": ("projected", 450, 190),
    "AGREEMENT": ("differenced", 301, 3000),
    "HELD": ("projected", 326, 60),
    "pg_differentiate": ("projected", 447, 3000),
    "quasi_newton.c: learn": ("small", 2665, 58),
    "LONGEST_SHORT_RUN": ("paper", 380, 3000),
    "TAILED_OFF": ("large", 24, 400),
    "FLAT_STRETCH": ("mixed", 485, 300),
    "MOST_GROWTH": ("paper", 217, 3000),
    "placement_noise": ("any", 22302, 3000),
}
ENDED = {
    "MOST_FUTILE": ("any", 240, 148),
    "open_ended": ("small", 1152, 450),
    "FAR_OUTSIDE": ("paper", 82, 900),
}
DECEPTIVE = {
    "is_consistent, STIFFER": ("any", 2370),
    "pg_add_distance_to_rows": ("any", 2175),
    "STIFFEST": ("mixed", 897),
    "is_soundly_flat: reach": ("penalised", 31911),
    "is_soundly_flat: bend": ("mixed", 9),
    "pg_measure_scatter": ("paper", 230),
    "may_be_up_a_valley": ("small", 2879),
    "could_explain_f": ("small", 2879),
}


@pytest.mark.parametrize("safeguard", SOLVED)
def test_a_planted_problem_is_solved_promptly(safeguard):
    family, seed, limit = SOLVED[safeguard]
    result = planted_case(family, seed)
    assert result.success
    assert result.nfev <= limit


@pytest.mark.parametrize("safeguard", ENDED)
def test_a_planted_problem_ends_promptly(safeguard):
    family, seed, limit = ENDED[safeguard]
    assert planted_case(family, seed).nfev <= limit


@pytest.mark.parametrize("safeguard", DECEPTIVE)
def test_a_planted_problem_gives_no_false_success(safeguard):
    planted_case(*DECEPTIVE[safeguard])
