"""Batches with several leading axes, missing bands, and data that is converted as it is read."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
from pgcore._result import BATCH_FIELDS

BANDS, MEMBERS = 40, 4
A = 1000 * np.random.default_rng(0).random((BANDS, MEMBERS))


def scene(rng, *shape):
    return (rng.dirichlet(np.ones(MEMBERS), shape) @ A.T + 9 * rng.random(BANDS)).astype(np.uint16)


def assert_same(results, flat):
    for name in BATCH_FIELDS:
        found, expected = getattr(results, name), getattr(flat, name)
        assert_array_equal(found, expected.reshape(results.fun.shape + expected.shape[1:]))


def unmix(b, constraint=None, matrix=A, **options):
    objective = pg.LeastSquares(matrix, b, nan_policy=options.pop("nan_policy", "raise"))
    return pg.minimize_batch(objective, options.pop("x0", None), constraint, **options)


LAYOUTS = {
    "uint16": lambda cube: cube,
    "float64": lambda cube: cube.astype(float),
    "big_endian": lambda cube: cube.astype(">f4"),
    "by_bands": lambda cube: np.moveaxis(np.moveaxis(cube, -1, 0).astype(float, order="C"), 0, -1),
    "cropped": lambda cube: np.pad(cube, 1)[(slice(1, -1),) * cube.ndim],
}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("shape", [(3, 4), (61, 67), (2, 43, 47), (0, 3)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cube_gives_the_results_of_its_pixels_in_its_own_shape(layout, shape, workers, rng):
    cube = scene(rng, *shape)
    results = unmix(LAYOUTS[layout](cube), pg.Simplex(), workers=workers)
    assert results.x.shape == (*shape, MEMBERS)
    assert results.success.shape == shape
    assert_same(results, unmix(cube.reshape(-1, BANDS).astype(float), pg.Simplex()))


def test_every_argument_may_vary_over_the_image_in_any_dtype(rng):
    shape = (190, 180)
    given = {
        "b": scene(rng, *shape),
        "x0": rng.random((*shape, MEMBERS), np.float32),
        "upper": rng.integers(1, 3, (*shape, MEMBERS), np.uint8),
        "total": rng.uniform(0.9, 1.1, shape).astype(np.float32),
        "weight": rng.random((*shape, 1), np.float32),
    }

    def solve(b, x0, upper, total, weight):
        region = pg.Product([(pg.BoxSection(0, upper, b=total), MEMBERS)])
        return unmix(b, region, x0=x0, penalty=pg.L1(weight, x0))

    flat = (value.reshape(-1, *value.shape[2:]).astype(float) for value in given.values())
    assert_same(solve(**given), solve(*flat))
    with pytest.raises(ValueError, match=r"total has shape \(180, 190, ...\), but b has 190 × 180"):
        unmix(given["b"], pg.Simplex(given["total"].T))


def test_large_data_of_another_dtype_serves_every_call(rng):
    B, upper = scene(rng, 4000), rng.random((4000, BANDS), np.float32)
    x = rng.random((4000, MEMBERS))
    assert_allclose(pg.LeastSquares(A, B)(x)[1], (x @ A.T - B) @ A)
    assert_array_equal(pg.Box(upper=upper).project_batch(B), np.minimum(B, upper))
    assert_array_equal(pg.Box(upper=upper).project(B), np.minimum(B, upper))
    assert_array_equal(pg.Rows(pg.Box(upper=upper)).project(B), np.minimum(B, upper))
    copy = pickle.loads(pickle.dumps(pg.LeastSquares(A, B)))
    assert_same(pg.minimize_batch(copy), unmix(B))


def test_only_the_start_need_have_the_image_s_shape(rng):
    results = unmix(scene(rng), pg.Simplex(), x0=rng.random((2, 3, MEMBERS)))
    assert results.fun.shape == (2, 3)
    assert_allclose(results.x, np.broadcast_to(results.x[0, 0], results.x.shape), atol=1e-9)


def test_fits_take_an_image_with_its_own_times(rng):
    t, slopes = rng.random((60, 60, BANDS), np.float32), rng.random((60, 60, 1))
    y = (slopes * t).astype(np.float32)
    fit = pg.CurveFit(lambda t, slope: slope * t, t, y, np.ones((60, 60, 1)))
    results = pg.minimize_batch(fit, np.ones((60, 60, 1)))
    assert_allclose(results.x, slopes, rtol=1e-6)
    variances = fit.covariance(results.x, absolute_sigma=True)
    assert_allclose(variances[..., 0, 0], 1 / (t.astype(float) ** 2).sum(axis=-1), rtol=1e-7)


def test_results_are_indexed_like_the_image(rng):
    results = unmix(scene(rng, 3, 4), pg.Simplex())
    assert_array_equal(results[1, 2].x, results.x[1, 2])
    assert results[1][2].fun == results[1, 2].fun == results[..., 2][1].fun == results.fun[1, 2]
    assert_array_equal(results[results.fun > 0].x, results.x.reshape(12, -1))
    assert [row.fun.shape for row in results] == [(4,)] * 3
    assert "12 CONVERGED" in repr(results)
    assert_array_equal(results.to_pandas().loc[1, 2], results.x[1, 2])
    assert_array_equal(results.to_frame()["fun"], results.fun.ravel())


@pytest.mark.parametrize("masked", [False, True])
def test_memory_beyond_the_results_is_flat(masked, tmp_path, rng):
    def excess(rows):
        cube = np.memmap(tmp_path / f"{rows}", np.uint16, "w+", shape=(BANDS, rows, 200))
        cube[...] = np.moveaxis(scene(rng, 1, 200), -1, 0)
        b = np.moveaxis(cube, 0, -1)
        b = np.ma.masked_array(b, b % 97 == 0) if masked else b
        tracemalloc.start()
        results = unmix(b, pg.Simplex(), workers=1, nan_policy="omit" if masked else "raise")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert results.success.all()
        return peak - sum(getattr(results, name).nbytes for name in BATCH_FIELDS), cube.nbytes

    (small, size), (large, _) = excess(50), excess(500)
    assert small < size
    assert large < 1.2 * small


@pytest.mark.parametrize("constraint", [None, pg.Simplex(), pg.Ball(0.4), pg.L1Ball(0.9)], ids=str)
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, lambda A: np.tile(A, (30, 1, 1))])
@pytest.mark.parametrize("masked", [False, True])
def test_omitted_bands_are_as_if_they_were_not_there(masked, store, constraint, rng):
    B = scene(rng, 30).astype(float)
    B[:10][rng.random((10, BANDS)) < 0.3] = B[12:15, 5:9] = B[16:20, 5:9] = np.nan
    B[28, 0], B[29] = np.inf, np.nan
    given = np.ma.masked_array(np.nan_to_num(B, posinf=np.inf), np.isnan(B)) if masked else B
    results = unmix(given, constraint, store(A), nan_policy="omit")
    for b, result in zip(B[:28], results, strict=False):
        kept = ~np.isnan(b)
        expected = pg.minimize(pg.LeastSquares(A[kept], b[kept]), None, constraint)
        assert result.success
        assert_allclose(result.x, expected.x, atol=1e-8)
        assert result.fun == pytest.approx(expected.fun)
    assert "infinity" in results[28].message
    assert "no entries left" in results[29].message
    assert_same(results, unmix(given, constraint, store(A), nan_policy="omit", workers=3))


@pytest.mark.parametrize(("m", "n"), [(6, 20), (400, 150)])
def test_one_problem_of_any_shape_may_omit_rows(m, n, rng):
    A, b = rng.normal(size=(m, n)), rng.normal(size=m)
    b[::3] = np.nan
    result = pg.minimize(pg.LeastSquares(A, b, nan_policy="omit"), None, pg.Simplex())
    kept = ~np.isnan(b)
    assert result.success
    expected = pg.minimize(pg.LeastSquares(A[kept], b[kept]), None, pg.Simplex())
    assert_allclose(A[kept] @ result.x, A[kept] @ expected.x, atol=1e-7)
    with pytest.raises(ValueError, match="nan_policy"):
        pg.LeastSquares(A, b, nan_policy="drop")


@pytest.mark.integration
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("dims", [("row", "column"), ("y", "x")])
def test_coordinates_are_kept(dims, chunked, rng):
    import xarray as xr

    import pgcore.dask

    bands, members = np.arange(BANDS) * 10.0, list("abcd")
    library = xr.DataArray(A, {"band": bands, "member": members})
    coords = {dims[0]: [5, 3, 1], dims[1]: (dims[1], np.arange(5.0), {"units": "m"}), "band": bands}
    cube = xr.DataArray(scene(rng, 3, 5), coords, (*dims, "band"))
    cube = cube.assign_coords(height=(dims, rng.random((3, 5))), crs=4326)
    total = xr.DataArray(rng.uniform(0.9, 1.1, (3, 5)), dims=dims)
    expected = unmix(cube.values, pg.Simplex(total.values))
    data = library, cube.transpose("band", ...)[::-1]
    if chunked:
        data = library, data[1].chunk(2)
        results = pgcore.dask.minimize_batch(pg.LeastSquares, data, None, pg.Simplex(total))
    else:
        results = pg.minimize_batch(pg.LeastSquares(*data), None, pg.Simplex(total))
    dataset = results.to_xarray()
    x = dataset["x_" if "x" in dims else "x"]
    assert x.dims == (*dims, "member")
    assert_allclose(x, expected.x, atol=1e-12)
    assert list(x.member.values) == members
    xr.testing.assert_identical(
        dataset.success.coords.to_dataset(), cube[..., 0].drop_vars("band").coords.to_dataset()
    )
    with pytest.raises(ValueError, match="transpose"):
        pg.minimize_batch(pg.LeastSquares(*data), None, pg.Simplex(total.T))
