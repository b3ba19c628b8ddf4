"""Long points, whose thresholds are guessed from a sample, against sorting and bisection."""

import bisect
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg

EPSILON = np.finfo(float).eps
SIZES = [65, 257, 2051, 20_003]
SHARES = [0.001, 0.1, 0.5, 1]  # of the entries that survive


def nearly_feasible(rng, n):
    x = rng.exponential(size=n) * (rng.random(n) < 0.5)
    return x / x.sum()


POINTS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "ascending": lambda rng, n: np.sort(rng.random(n)),
    "descending": lambda rng, n: -np.sort(rng.normal(size=n)),
    "constant": lambda rng, n: np.full(n, 0.3),
    "few_values": lambda rng, n: 0.1 * rng.integers(4, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "pareto": lambda rng, n: rng.random(n) ** -1.5,
    "log_uniform": lambda rng, n: 10 ** rng.uniform(-30, 0, n),
    "minus_log_uniform": lambda rng, n: -(10 ** rng.uniform(-30, 0, n)),
    "periodic": lambda rng, n: (np.arange(n) % 64 == 0) + 0.01 * rng.random(n),
    "outliers": lambda rng, n: rng.random(n) + n / 10 * (np.arange(n) % (n // 3) == 5),
    "offset": lambda rng, n: 1e9 + rng.random(n),
    "minus_offset": lambda rng, n: rng.random(n) - 1e12,
    "half_zeros": nearly_feasible,
    "crowded_at_zero": lambda rng, n: nearly_feasible(rng, n) + rng.normal(0, 1e-6 / n, n),
    "spikes": lambda rng, n: rng.normal(0, 3 / n, n) + 0.05 * (rng.random(n) < 10 / n),
}
every_point = pytest.mark.parametrize("kind", POINTS)


def totals(z):
    for share in SHARES:
        total = np.maximum(z - np.quantile(z, 1 - share), 0).sum()
        yield from (total, 1.01 * total) if total else (1e-3,)
    yield 1 - 1e-9


def by_sorting(z, total):
    heights = z.astype(np.longdouble) - z.max()
    ordered = np.sort(heights)[::-1]
    level = ((np.cumsum(ordered) - total) / np.arange(1, len(z) + 1)).max()
    return (heights - level).astype(float)


def by_bisection(z, lower, upper, a, b, equality):
    low, high = -1e15 if equality else 0, 1e15
    for _ in range(250):
        middle = (low + high) / 2
        if middle in (low, high):
            break
        excess = (a * np.clip(z - middle * a, lower, upper)).sum() - b
        low, high = (middle, high) if excess > 0 else (low, middle)
    return np.clip(z - high * a, lower, upper), high


def check_simplex(x, z, total):
    expected = by_sorting(z, total)
    rounding = 8 * EPSILON * total
    assert np.abs(x - np.maximum(expected, 0)).max() <= rounding
    assert (x >= 0).all()
    assert not x[expected < -rounding].any()
    assert abs(math.fsum(x) - total) <= 2 * rounding


def check_section(z, lower, upper, a, b, equality=True):
    x = pg.BoxSection(lower, upper, a, b, equality=equality).project(z)
    expected, shift = by_bisection(z, lower, upper, a, b, equality)
    terms = np.abs(a * x).sum() + abs(b)
    assert ((lower <= x) & (x <= upper)).all()
    assert np.abs(x - expected).max() <= 64 * EPSILON * (abs(shift) + terms)
    excess = math.fsum(a * x) - b
    assert (abs(excess) if equality else excess) <= 32 * EPSILON * terms


@every_point
@pytest.mark.parametrize("n", SIZES)
def test_simplex(rng, kind, n):
    z = POINTS[kind](rng, n)
    for total in totals(z):
        check_simplex(pg.Simplex(total).project(z), z, total)


@every_point
@pytest.mark.parametrize("n", SIZES)
def test_l1_ball(rng, kind, n):
    z = POINTS[kind](rng, n) * rng.choice([-1, 1], n)
    for radius in totals(np.abs(z)):
        x = pg.L1Ball(radius).project(z)
        if np.abs(z).sum() < radius:
            assert_array_equal(x, z)
        else:
            check_simplex(x * np.where(z < 0, -1, 1), np.abs(z), radius)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("shared", [True, False])
def test_l1_ball_about_a_centre(rng, n, shared):
    center, z = 0.7 if shared else rng.normal(size=n), rng.normal(size=n)
    for radius in (0, 1, n / 10):
        expected = center + pg.L1Ball(radius).project(z - center)
        assert_array_equal(pg.L1Ball(radius, center).project(z), expected)


@every_point
@pytest.mark.parametrize("n", [300, 2051, 5000])
def test_box_section(rng, kind, n):
    z = POINTS[kind](rng, n)
    for total in totals(z):
        check_section(z, 0, rng.choice([1.5, 30, np.inf]) * total / n, 1, total, rng.random() < 0.7)
    for width in (1e-6, 1, 1e3):
        a = rng.normal(size=n) * (rng.random(n) < 0.9)
        inside = width * rng.normal(size=n)
        lower, upper = (inside + s * width * rng.choice([0, 0.1, 1, np.inf], n) for s in (-1, 1))
        check_section(z, lower, upper, a, a @ inside, rng.random() < 0.7)
        check_section(z, -width, width, a, 0.1 * n * width)
        check_section(z, -np.inf, np.inf, a, width, rng.random() < 0.5)


@pytest.mark.parametrize("n", SIZES)
def test_points_of_the_set_are_returned_untouched(rng, n):
    x = nearly_feasible(rng, n)
    a = rng.normal(size=n)
    regions = [
        pg.Simplex(),
        pg.L1Ball(1.001),
        pg.BoxSection(0, 1),
        pg.Hyperplane(a, math.fsum(a * x)),
    ]
    for region in [*regions, pg.BoxSection(0, 1, b=1.001, equality=False), pg.Halfspace(a, 9)]:
        assert_array_equal(region.project(x), x)


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900, 2.0**1012])
def test_extreme_magnitudes(rng, scale):
    z = rng.uniform(-1, 1, 10_000)
    for make in (pg.Simplex, pg.L1Ball, lambda total: pg.BoxSection(0, total / 2000, b=total)):
        expected = make(1000).project(z)
        assert_allclose(make(1000 * scale).project(z * scale) / scale, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("scale", [1e8, 1e20, 1e300])
@pytest.mark.parametrize("n", [1025, 20_003])
def test_a_far_point_fills_the_caps_in_order(rng, scale, n):
    for a in (np.ones(n), np.full(n, 0.3), rng.lognormal(size=n)):
        z, cap, b = scale * rng.normal(size=n), 1e-3, rng.random() * 1e-3 * a.sum()
        order = np.argsort(-z / a)
        before = np.cumsum(a[order].astype(np.longdouble)) - a[order]
        expected = np.clip((b - cap * before) / a[order], 0, cap).astype(float)
        x = pg.BoxSection(0, cap, a if np.ptp(a) else a[0], b).project(z)
        assert_allclose(x[order], expected, rtol=0, atol=16 * EPSILON * b / a.min())


@pytest.mark.parametrize("gap", [1, 1e17, 1e300])
@pytest.mark.parametrize("a", [1, 0.3, -7])
def test_ties_share_alike_however_far_apart(rng, gap, a):
    n = 5003
    group, cap = rng.integers(4, size=n), 1e-3
    for split in range(4):
        expected = cap * np.select([group > split, group == split], [1, 0.3])
        x = pg.BoxSection(0, cap, a, a * math.fsum(expected)).project(gap * group)
        assert_allclose(x, expected, rtol=0, atol=64 * EPSILON * cap)


@pytest.mark.parametrize("offset", [1e9, -1e12, 1e15])
def test_an_offset_along_the_normal_changes_nothing(rng, offset):
    n = 20_003
    z = offset + rng.normal(size=n)
    for cap, b in ((2 / n, 1), (1, 1), (1, n / 10)):
        expected, _ = by_bisection(z.astype(np.longdouble) - offset, 0, cap, 1, b, True)
        x = pg.BoxSection(0, cap, b=b).project(z)
        assert_allclose(x, expected.astype(float), rtol=0, atol=8 * EPSILON)


@pytest.mark.parametrize("total", [0, 5e-324, 1e-320])
def test_totals_too_small_to_share(rng, total):
    for z in (np.zeros(10_000), rng.integers(9, size=10_000) * 5e-324):
        x = pg.Simplex(total).project(z)
        assert 0 <= x.min() <= x.max() <= total


@pytest.mark.parametrize("n", [5, *SIZES])
def test_infinite_entries_stay_on_their_bounds(rng, n):
    z = rng.random(n)
    z[1::3], z[0] = -np.inf, np.inf
    rest, cap = np.isfinite(z), 4 / n
    x = pg.BoxSection(0, cap).project(z)
    assert x[0] == cap
    assert not x[1::3].any()
    assert_allclose(x[rest], pg.BoxSection(0, cap, b=1 - cap).project(z[rest]), rtol=0, atol=1e-15)
    z[0] = 0
    assert_allclose(pg.BoxSection(0, 1).project(z), pg.Simplex().project(z), rtol=0, atol=1e-15)


@pytest.mark.parametrize("n", [6, *SIZES])
def test_points_with_no_nearest_one_are_refused(rng, n):
    unbounded = [pg.L1Ball(), pg.Hyperplane(1, 1), pg.Halfspace(1, 1), pg.BoxSection(-np.inf, 1)]
    cases = [(region, np.nan) for region in [*unbounded, pg.Simplex(), pg.BoxSection(0, 1)]]
    cases += [(region, -np.inf) for region in unbounded]
    cases += [(pg.Simplex(), np.inf), (pg.BoxSection(0, np.inf), np.inf)]
    cases += [(pg.BoxSection(0, 1 / (n - 0.5)), -np.inf)]  # the rest cannot make up the total
    for region, entry in cases:
        for place in (0, n // 2, n - 1):
            z = rng.random(n)
            z[place] = entry
            with pytest.raises(ValueError, match="nearest"):
                region.project(z)


def test_long_rows_each_have_their_own_data(rng):
    points, caps = rng.normal(size=(6, 3000)), rng.uniform(0.001, 0.01, (6, 1))
    points[1::2, 0] = 1e300, -np.inf, 1e290
    points[2] *= 1e300
    expected = [pg.BoxSection(0, cap).project(z) for z, cap in zip(points, caps, strict=True)]
    for workers in (1, 2):
        assert_array_equal(pg.BoxSection(0, caps).project_batch(points, workers=workers), expected)


@pytest.mark.parametrize("n", [100, 1024, 5000])
def test_a_point_on_the_l1_ball_keeps_its_zeros(rng, n):
    ball = pg.L1Ball(15)
    once = ball.project_batch(40 / n * rng.normal(size=(200, n)))
    assert not ball.project_batch(once)[once == 0].any()


def exactly(z, lower, upper, a, b):
    """The projection in rational arithmetic, by a search among the sorted breakpoints."""
    columns = (map(Fraction, data.tolist()) for data in np.broadcast_arrays(z, lower, upper, a))
    entries = list(zip(*columns, strict=True))

    def nearest(shift):
        return [min(max(x - shift * w, low), high) for x, low, high, w in entries]

    def excess(shift):
        return sum(e[3] * x for e, x in zip(entries, nearest(shift), strict=True)) - Fraction(b)

    bends = sorted({(x - end) / w for x, *ends, w in entries for end in ends if w})
    k = bisect.bisect(bends, False, key=lambda shift: excess(shift) < 0)
    before, after = excess(bends[k - 1]), excess(bends[k])
    shift = bends[k - 1] + (bends[k] - bends[k - 1]) * before / (before - after)
    return np.array(nearest(shift), float)


@pytest.mark.parametrize("kind", ["few_values", "minus_offset", "spikes", "crowded_at_zero"])
@pytest.mark.parametrize("n", [1024, 1089])
def test_each_form_of_section_against_fractions(rng, kind, n):
    z, caps = POINTS[kind](rng, n), rng.uniform(2, 8, n) / n
    for lower, upper, a in ((0, 5 / n, 0.3), (-1 / n, 3 / n, -7), (-caps / 3, caps, -0.3)):
        x = pg.BoxSection(lower, upper, a, a).project(z)
        assert_allclose(x, exactly(z, lower, upper, a, a), rtol=0, atol=8 * EPSILON)


@pytest.mark.parametrize("n", [65, 66, 67, 128, 1024, 1025, 1087, 8191, 8192, 8195])
def test_lists_stay_within_the_result(rng, n):
    """Until it is written, the result's memory holds the entries in doubt."""
    regions = [pg.Simplex(), pg.L1Ball(), pg.BoxSection(0, 2 / n), pg.BoxSection(0, np.ones(n))]
    for region, kind in itertools.product(regions, POINTS):
        z, memory = POINTS[kind](rng, n), np.full(n + 16, 7.0)
        assert_array_equal(region.project(z, out=memory[8:-8]), region.project(z))
        assert (memory[:8] == 7).all()
        assert (memory[-8:] == 7).all()


@pytest.mark.parametrize("n", [64, 65, 2051])
@pytest.mark.parametrize("scale", [1, 1e-300, 1e307])
def test_the_range_of_a_long_row(rng, n, scale):
    weights, caps = rng.uniform(-1, 2, n), rng.uniform(1, 2, n)
    for a, upper in ((weights, 1), (weights, caps), (-0.7, caps), (0.7, caps), (-0.7, 1)):
        ends = np.full(n, -0.5 / n) * a, np.full(n, upper / n) * a
        for end, outwards in ((np.minimum(*ends).sum(), -1e-9), (np.maximum(*ends).sum(), 1e-9)):
            data = -0.5 / n, upper / n, scale * a
            pg.BoxSection(*data, scale * (end - outwards)).project(caps)
            with pytest.raises(ValueError, match="empty"):
                pg.BoxSection(*data, scale * (end + outwards)).project(caps)


@pytest.mark.parametrize("place", [0, 100, 202])
def test_one_weight_of_a_long_row_counts(place):
    a = np.ones(203)
    a[place] = -1e-30
    pg.BoxSection(0, np.inf, a, -1)
    for weight, complaint in ((0, "empty"), (np.nan, "NaN"), (-np.inf, "infinity")):
        a[place] = weight
        with pytest.raises(ValueError, match=complaint):
            pg.BoxSection(0, np.inf, a, -1)


@pytest.mark.parametrize("weight", [0, 1])
def test_a_variable_outside_a_long_row_leaves_no_gap(weight):
    a = np.append(np.ones(202), weight)
    result = pg.minimize(
        pg.Quadratic(np.eye(203), -np.ones(203)), constraint=pg.BoxSection(0, np.inf, a)
    )
    assert result.success
    assert math.isnan(result.gap) == (weight == 0)
