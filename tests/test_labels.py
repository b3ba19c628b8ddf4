"""Labelled inputs give the result of bare arrays in the right order, or an error."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
import pgcore.dask

pytestmark = pytest.mark.integration

NAMES, DATES = list("abc"), pd.date_range("2024-01-01", periods=4, name="date")
MEAN = pd.DataFrame(np.random.default_rng(0).uniform(0.05, 0.1, (4, 3)), DATES, NAMES)
COV = pd.DataFrame(np.diag([0.01, 0.04, 0.09]) + 0.002, NAMES, NAMES)
CAPS = pd.DataFrame([[0.2 + 0.1 * k, 0.6, 0.9] for k in range(4)], DATES, NAMES)
EXPECTED = pg.minimize_batch(
    pg.Sharpe(MEAN.values, COV.values), None, pg.BoxSection(0, CAPS.values)
).x


def in_xarray(value):
    dims = ["asset"] if value.ndim == 1 else ["date", "asset"]
    dims = ["other", "asset"] if value.ndim == 2 and value.index.dtype.kind != "M" else dims
    return xr.DataArray(value.values, dict(zip(dims, map(list, value.axes), strict=True)), dims)


def in_polars(value):
    frame = value.to_frame().T if value.ndim == 1 else value
    return pl.DataFrame({name: frame[name].to_numpy() for name in frame})


FORMS = {"pandas": lambda value: value, "xarray": in_xarray, "polars": in_polars}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def through_dask(objective_type, data, x0, constraint, **options):
    x0 = da.ones((4, 3), chunks=(3, 3)) if x0 is None else x0
    lazy = pgcore.dask.minimize_batch(objective_type, data, x0, constraint, **options)
    return pickle.loads(pickle.dumps(lazy)).compute(scheduler="synchronous")


def locally(objective_type, data, x0, constraint, **options):
    return pg.minimize_batch(objective_type(*data), x0, constraint, **options)


every_way = pytest.mark.parametrize("solve", [locally, through_dask])


@every_way
@every_form
@pytest.mark.parametrize("other", FORMS.values(), ids=FORMS)
def test_one_object_s_arguments_are_aligned(form, other, solve):
    order = list("cab")
    data = form(MEAN), other(COV.loc[order, order])
    results = solve(pg.Sharpe, data, None, pg.BoxSection(other(0 * CAPS), form(CAPS[order])))
    assert_allclose(results.x, EXPECTED, atol=1e-8)
    assert list(results.to_pandas().columns) == NAMES


@every_way
@every_form
@pytest.mark.parametrize("mean", [MEAN, pd.DataFrame(MEAN.values), MEAN.values])
def test_another_object_in_another_order_is_refused(mean, form, solve):
    backwards = form(CAPS.iloc[0, ::-1])
    for constraint, penalty in [
        (pg.BoxSection(0, backwards), None),
        (pg.Intersection(pg.Simplex(), pg.Box(0, backwards)), None),
        (pg.Product([(pg.Box(0, form(CAPS.iloc[0, 1:])), 2), (pg.Box(0, 1), 1)]), None),
        (pg.Box(0, form(CAPS.iloc[0].set_axis(list("bcd")))), None),
        (pg.Simplex(), pg.L1(0.1, backwards)),
    ]:
        with pytest.raises(ValueError, match="different orders"):
            solve(pg.Sharpe, (mean, form(COV)), None, constraint, penalty=penalty)


@every_way
@pytest.mark.parametrize("form", [FORMS["pandas"], in_xarray])
def test_problems_in_another_order_are_aligned_or_refused(form, solve):
    rates = pd.Series([0, 0.01, 0.02, 0.03], DATES)
    results = solve(pg.Sharpe, (form(MEAN), COV, rates[::-1]), None, pg.Simplex())
    bare = locally(pg.Sharpe, (MEAN.values, COV.values, rates.values), None, pg.Simplex())
    assert_allclose(results.x, bare.x, atol=1e-8)
    assert (results.to_pandas().index == DATES).all()
    for constraint in pg.BoxSection(0, form(CAPS[::-1])), pg.Simplex(1 + rates[::-1]):
        with pytest.raises(ValueError, match="same problems in different orders"):
            solve(pg.Sharpe, (form(MEAN), COV), None, constraint)


@every_form
def test_a_start_is_aligned_but_one_of_other_dates_is_matched_by_position(form):
    def start_seen(x0):
        return pg.minimize_batch(pg.Quadratic(COV, MEAN), form(x0), maxiter=0).x

    assert_array_equal(start_seen(CAPS[list("cab")]), CAPS)
    assert_array_equal(start_seen(CAPS.shift(-1, "D")), CAPS)
    assert_array_equal(start_seen(CAPS[::-1]), CAPS[::-1] if form is in_polars else CAPS)


def test_labels_that_tell_nothing_leave_the_order_alone():
    A, b = np.random.default_rng(0).random((2, 3, 3))
    bands = np.array([400.1, 500, 600.7])
    expected = pg.minimize_batch(pg.LeastSquares(A, b)).x
    for given in [
        (xr.DataArray(A), xr.DataArray(b)),
        (pl.DataFrame(A), pl.DataFrame(b, NAMES)),
        (pd.DataFrame(A, list("xyz")), pl.DataFrame(b, NAMES)),
        (pd.DataFrame(A, bands), xr.DataArray(b, {"k": bands.astype("f4")}, ["p", "k"])),
    ]:
        assert_array_equal(pg.minimize_batch(pg.LeastSquares(*given)).x, expected)


def test_repeated_labels_in_another_order_are_refused():
    with pytest.raises(ValueError, match="repeated"):
        pg.Sharpe(MEAN.set_axis([1, 1, 2, 2]), COV, pd.Series(0.0, [1, 2, 1, 2]))


def test_the_problems_may_bear_the_variables_names():
    targets = COV.iloc[::-1]
    results = pg.minimize_batch(pg.LeastSquares(COV, targets), None, pg.Box(0, 9 * CAPS.iloc[0]))
    assert_allclose(results.to_pandas().loc[NAMES], np.eye(3), atol=1e-9)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (DATES, DATES.astype(str)),
        (DATES.astype(str), DATES),
        (DATES, DATES.tz_localize("UTC")),
        (DATES, DATES.to_period("D")),
        (DATES, pd.Index(DATES.date)),
        (pd.Index([0.1, 0.2, 0.3, 0.4]), pd.Index([0.1, 0.2, 0.3, 0.4], "float32")),
        (
            pairs := pd.MultiIndex.from_product([[1, 2], [3, 4]], names=["a", "b"]),
            pairs.swaplevel(),
        ),
        (pairs, pairs.to_flat_index()),
    ],
)
def test_a_label_is_the_same_in_another_type(first, second):
    assert_array_equal(
        pg.Box(-CAPS.set_axis(first), CAPS.set_axis(second)[::-1]).project_batch(np.ones((4, 3))),
        CAPS,
    )


def test_names_that_are_no_index_count():
    named = xr.DataArray(CAPS.values[0], {"name": ("asset", NAMES)}, "asset")
    assert_array_equal(pg.Box(-named, named[::-1]).project(np.ones(3)), named)


def test_a_square_batch_shows_by_its_labels_that_it_is_transposed():
    mean, caps = MEAN[:3], xr.DataArray(CAPS[:3].rename_axis(None))
    for solve in [
        lambda: pg.minimize_batch(pg.Sharpe(mean, COV), None, pg.Box(0, caps.T)),
        lambda: pg.minimize_batch(pg.Sharpe(mean, COV), None, pg.Box(0, caps[:, 0])),
        lambda: pg.minimize_batch(pg.Sharpe(mean, COV), caps.T),
        lambda: pg.Quadratic(COV, caps.T),
        lambda: pg.LeastSquares(COV, caps.T),
    ]:
        with pytest.raises(ValueError, match=r"transposed|last axis"):
            solve()


def test_rows_and_columns_that_are_only_called_so_stay_in_place(rng):
    for shape in (3, 3), (5, 3):
        A, B = rng.random(shape), rng.random((shape[0] - 1 + (shape[0] == 3), shape[0]))
        named = (xr.DataArray(matrix, dims=["row", "column"]) for matrix in (A, B))
        assert_array_equal(
            pg.LeastSquares(*named)(np.ones(3))[1], pg.LeastSquares(A, B)(np.ones(3))[1]
        )


def test_the_items_of_a_list_are_aligned():
    orders = [list(order) for order in ("abc", "cab", "bca", "cba")]
    means = [row[order] for (_, row), order in zip(MEAN.iterrows(), orders, strict=True)]
    covs = [COV.loc[order, order] for order in orders[::-1]]
    region = pg.BoxSection(0, CAPS)
    for data in (means, COV), (MEAN, covs):
        assert_allclose(pg.minimize_batch(pg.Sharpe(*data), None, region).x, EXPECTED, atol=1e-8)
    own = pg.minimize_batch(pg.Sharpe(means, covs), None, pg.Simplex())  # each in its mean's order
    assert_allclose(
        own.x[1], pg.minimize(pg.Sharpe(means[1], COV), None, pg.Simplex()).x, atol=1e-8
    )
    assert list(own.to_pandas()) == [0, 1, 2]
    with pytest.raises(ValueError, match="different orders"):
        pg.minimize_batch(pg.Sharpe(means, covs), None, region)
    rows = pg.Affine([means[0], means[1]], [1, 2])
    assert_allclose(MEAN[:2] @ rows.project(np.zeros(3)), [1, 2])


def test_the_items_of_a_list_are_matched_by_their_own_names():
    for items in [row for _, row in CAPS.iterrows()], list(in_xarray(CAPS)):
        assert_array_equal(pg.Box(-CAPS, items).project_batch(np.ones((4, 3))), CAPS)
        with pytest.raises(ValueError, match="same problems"):
            pg.Box(-CAPS, items[::-1])
        with pytest.raises(ValueError, match="same problems"):
            pg.minimize_batch(pg.Sharpe(MEAN, COV), None, pg.Box(0, items[::-1]))


def test_a_square_map_shows_by_its_labels_that_it_is_transposed():
    level = xr.DataArray([[1.0, 2], [3, 4]], {"y": [10, 20], "x": [500, 530]})
    cube = level.expand_dims(band=3, axis=2)
    with pytest.raises(ValueError, match="transpose"):
        pg.minimize_batch(pg.LeastSquares(np.eye(3), cube), None, pg.Simplex(level.to_pandas().T))
    with pytest.raises(ValueError, match="transposed"):
        pg.Ball(level.rename(y="lat", x="lon").T, cube)


def test_axes_are_found_by_name():
    caps = in_xarray(CAPS)
    objective = pg.Sharpe(in_xarray(MEAN).T, in_xarray(COV))
    assert_array_equal(pg.minimize_batch(objective, None, pg.BoxSection(0, caps)).x, EXPECTED)
    square = pg.Sharpe(in_xarray(MEAN[:3]), in_xarray(COV))
    with pytest.raises(ValueError, match="last axis"):
        pg.minimize_batch(square, None, pg.BoxSection(0, caps[:3].T))


def test_a_fit_aligns_its_points_and_problems(rng):
    t, y = pd.Series([1.0, 2, 4], NAMES), MEAN
    fit = pg.CurveFit(lambda t, a: a * t, t[::-1], y, CAPS.iloc[::-1, ::-1])
    weights = t / CAPS**2
    expected = (weights * y).sum(axis=1) / (weights * t).sum(axis=1)
    assert_allclose(pg.minimize_batch(fit, [1]).to_pandas()[0][DATES], expected)
    whole = pg.CurveFit(lambda t, a: a * t["u"], t[::-1].to_frame("u"), y.iloc[0])
    assert pg.minimize(whole, [1]).x == pytest.approx(t @ y.iloc[0] / (t @ t))


@pytest.fixture
def returns(rng):
    dates = pd.bdate_range("2024-01-01", periods=60, name="date")
    return pd.DataFrame(
        rng.normal(0.01, 0.01, (60, 4)), dates, pd.Index(list("wxyz"), name="asset")
    )


def sharpe_weights(window):
    return pg.minimize(pg.Sharpe(window.mean().values, window.cov().values), None, pg.Simplex()).x


@pytest.mark.parametrize("dropped", [False, True])
def test_rolling_moments_go_in_as_they_come(returns, dropped):
    moments = returns.rolling(20).mean(), returns.rolling(20).cov()
    objective = pg.Sharpe(*(moment.dropna() if dropped else moment for moment in moments))
    results = pg.minimize_batch(objective, None, pg.Simplex())
    weights = results.to_pandas()
    pd.testing.assert_index_equal(weights.index, returns.index[19 * dropped :])
    pd.testing.assert_index_equal(weights.columns, returns.columns)
    assert (results.status[:-41] == pg.Status.INVALID_DATA).all()
    assert_allclose(weights.iloc[-2], sharpe_weights(returns[-21:-1]), atol=1e-8)
    pd.testing.assert_frame_equal(results[results.success].to_pandas(), weights.dropna())
    pd.testing.assert_series_equal(results[-1].to_pandas(), weights.iloc[-1].rename(None))


def test_a_date_may_be_repeated(returns):
    window = returns.set_axis(returns.index[:30].repeat(2)).rolling(20)
    results = pg.minimize_batch(pg.Sharpe(window.mean(), window.cov()), None, pg.Simplex())
    assert_allclose(results.x[-2], sharpe_weights(returns[-21:-1]), atol=1e-8)


def test_a_window_with_no_asset_at_all_is_invalid(returns):
    window = returns.rolling(20)
    region = pg.Box(0, window.mean().notna())
    results = pg.minimize_batch(pg.Quadratic(window.cov(), -window.mean()), None, region)
    assert_array_equal(results.status == pg.Status.INVALID_DATA, np.arange(60) < 19)


def test_a_polars_point_of_one_row_keeps_its_shape():
    point = in_polars(CAPS.iloc[0])
    assert pg.Simplex().project_batch(point).shape == (1, 3)
    assert pg.minimize(pg.Quadratic(COV), point).x.shape == (1, 3)


def test_no_mask_is_lost():
    b = np.ma.masked_greater([[1.0, 1, 1000]] * 2, 9)
    for given in da.from_array(b), [list(b)], [[list(row) for row in b]]:
        objective = pg.LeastSquares(np.ones((3, 1)), given, nan_policy="omit")
        assert_allclose(pg.minimize_batch(objective).x, 1)
        with pytest.raises(ValueError, match="masked"):
            pg.LeastSquares(np.ones((3, 1)), given)


def test_a_cube_s_bands_are_not_copied_to_reorder_them(rng):
    A = xr.DataArray(rng.random((50, 2)), {"band": np.arange(50)}, ["band", "member"])
    cube = xr.DataArray(rng.random((60, 60, 50)), {"band": np.arange(50)[::-1]}, ["u", "v", "band"])
    objective = pg.LeastSquares(A, cube)
    assert np.shares_memory(objective._b, cube.values)
    assert_allclose(objective([0, 0])[1], -cube.values[..., ::-1] @ A.values)


def test_a_stack_of_matrices_is_read_by_its_labels(returns):
    cov = returns.rolling(20).cov().dropna()
    expected = pg.minimize_batch(pg.Quadratic(cov), None, pg.Simplex()).to_pandas()
    shuffled = pg.Quadratic(cov.sample(frac=1, random_state=0))
    found = pg.minimize_batch(shuffled, None, pg.Simplex()).to_pandas()
    assert_array_equal(found.loc[expected.index], expected)
    with pytest.raises(ValueError, match="last must name each of its columns"):
        pg.Quadratic(cov.swaplevel())


@pytest.mark.parametrize("tidy", [lambda cov: cov, lambda cov: cov.dropna(how="all")])
@pytest.mark.parametrize(
    "within",
    [
        lambda caps: pg.BoxSection(0, caps),
        lambda caps: pg.Intersection(pg.Simplex(), pg.Box(upper=caps)),
        lambda caps: pg.Polyhedron(A_eq=np.ones((1, 4)), b_eq=1, lower=0, upper=caps),
    ],
)
def test_an_asset_that_is_not_yet_listed_needs_no_filling_in(returns, within, tidy):
    returns.iloc[:25, 1] = np.nan
    mean, cov = returns.rolling(20).mean()[19:], tidy(returns.rolling(20).cov()[19 * 4 :])
    before = cov.copy()
    results = pg.minimize_batch(pg.Sharpe(mean, cov), mean / mean, within(mean.notna()))
    assert results.success.all()
    assert results.x[0, 1] == 0
    assert_allclose(results.x[0, [0, 2, 3]], sharpe_weights(returns[:20][list("wyz")]), atol=1e-8)
    assert_allclose(results.x[-1], sharpe_weights(returns[-20:]), atol=1e-8)
    pd.testing.assert_frame_equal(cov, before)
    unbounded = pg.minimize_batch(pg.Sharpe(mean, cov), None, pg.Simplex())
    assert_array_equal(unbounded.success, mean.notna().all(axis=1))


@pytest.mark.parametrize(
    "objective",
    [
        lambda r: pg.Sharpe(r.mean(), r.cov()),
        lambda r: pg.Quadratic(r.cov(), -0.001 * r.mean()),
        lambda r: pg.LeastSquares(r, r["w"] + r["z"] ** 2),
        lambda r: pg.Mixture(1 + r),
    ],
)
def test_one_problem_may_lack_an_asset_too(returns, objective):
    expected = pg.minimize(objective(returns.drop(columns="x")), None, pg.Simplex()).to_pandas()
    returns["x"] = np.nan
    found = pg.minimize(objective(returns), None, pg.BoxSection(0, [1, 0, 1, 1])).to_pandas()
    assert_allclose(found, expected.reindex(found.index, fill_value=0), atol=1e-8)
    with pytest.raises(ValueError, match="NaN for variable 1"):
        pg.minimize(objective(returns), None, pg.Simplex())


def test_a_column_that_holds_no_numbers_is_named(returns):
    dated = returns.reset_index()
    for frame in [
        dated,
        dated.assign(date=dated["date"].dt.tz_localize("UTC")),
        dated.assign(date=dated["date"] - dated["date"][0]),
        dated.assign(date=dated["date"].dt.to_period("D")),
        dated.assign(date=dated["date"].astype(str)),
        in_polars(returns).with_columns(date=pl.date(2024, 1, 1)),
    ]:
        with pytest.raises(TypeError, match="column 'date' of A"):
            pg.LeastSquares(frame, np.ones(60))


@pytest.mark.parametrize("column", [lambda v: v.values[:, None], lambda v: v.to_frame("only")])
def test_a_column_serves_as_a_vector(column):
    def solve(form):
        mean, caps = form(MEAN.iloc[0]), form(CAPS.iloc[0])
        line = pg.CurveFit(lambda t, a: a * t, CAPS.iloc[0], mean, caps)
        return [
            pg.minimize(pg.Sharpe(mean, COV), None, pg.BoxSection(0, caps, caps)).x,
            pg.minimize(pg.LeastSquares(COV, mean), None, pg.Ball(0.1, caps)).x,
            pg.minimize(pg.Quadratic(COV, mean), None, pg.Affine(COV, caps)).x,
            pg.minimize(pg.Mixture(COV, caps), None, pg.Simplex(), penalty=pg.L1(caps)).x,
            pg.minimize(pg.LinearFractional(mean, 0, CAPS.iloc[1], 1), None, pg.Box(-0.1, caps)).x,
            pg.minimize_batch(pg.Sharpe(MEAN, COV), caps, pg.BoxSection(0, caps)).x,
            pg.minimize(line, [1]).x,
            pg.Box(0, caps).contains([0.1, 0.5, 0.8]),
        ]

    for found, expected in zip(solve(column), solve(lambda v: v), strict=True):
        assert_array_equal(found, expected)


def test_a_column_s_labels_count():
    backwards = CAPS.iloc[0, ::-1].to_frame()
    assert_array_equal(pg.LeastSquares(COV, backwards)([0, 0, 0])[1], -COV @ CAPS.iloc[0])
    with pytest.raises(ValueError, match="different orders"):
        pg.minimize(pg.Quadratic(COV), None, pg.Box(0, backwards))


def test_tensors_serve_as_data_and_as_a_start():
    cov = torch.tensor(COV.values, requires_grad=True)
    start = torch.ones(3, dtype=torch.bfloat16, requires_grad=True)
    expected = pg.minimize_batch(pg.Sharpe(MEAN, COV), np.ones(3), pg.Simplex()).x
    assert_array_equal(pg.minimize_batch(pg.Sharpe(MEAN, cov), start, pg.Simplex()).x, expected)
    lazy = through_dask(pg.Sharpe, (da.from_array(MEAN.values, 3), cov), start, pg.Simplex())
    assert_array_equal(lazy.x, expected)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda f: pg.minimize(f, pg.Simplex()), r"constraint=pg\.Simplex"),
        (lambda f: pg.minimize_batch(f, pg.Simplex()), r"constraint=pg\.Simplex"),
        (lambda f: pg.minimize(f, bounds=[(0, 1)] * 3), r"constraint=pg\.Box"),
        (lambda f: pg.minimize(f, tolerance=1), "unexpected keyword argument 'tolerance'"),
        (lambda f: pg.Box(0, None), r"write np\.inf"),
        (lambda f: pg.minimize(f, None, pg.Box([(0, 1)] * 3)), r"Box\(\*np\.transpose"),
        (lambda f: pg.minimize_batch(f, None, pg.Box([(0, 1)] * 3)), r"Box\(\*np\.transpose"),
    ],
)
def test_a_habit_from_scipy_is_told_what_to_write(call, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        call(pg.Quadratic(COV))
