"""A linear-fractional program: the mix of two products with the most profit per unit of cost."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pgcore as pg

PROFIT, OVERHEAD = np.array([4.0, 5.0]), 6.0
COST, FIXED_COST = np.array([1.0, 2.0]), 5.0
USE = np.array([[1.0, 3.0], [1.0, 1.0], [3.0, 1.0]])  # of three machines, per unit made
HOURS = np.array([18.0, 8.0, 18.0])


def main(picture: Path) -> None:
    objective = pg.LinearFractional(-PROFIT, OVERHEAD, COST, FIXED_COST)
    path = [np.array([0.3, 0.3])]
    result = pg.minimize(
        objective,
        path[0],
        pg.Polyhedron(USE, HOURS, lower=0),
        method=pg.FeasibleDirection(beta=3),
        callback=lambda state: path.append(state.x),
    )
    print(result)
    assert result.success

    grid = np.stack(np.meshgrid(*2 * [np.linspace(0, 6.5, 500)]), axis=-1)
    ratio = (grid @ PROFIT - OVERHEAD) / (grid @ COST + FIXED_COST)
    ratio[(grid @ USE.T > HOURS).any(axis=-1)] = np.nan
    figure, axes = plt.subplots(figsize=(6, 4.6), layout="constrained")
    levels = axes.contourf(grid[..., 0], grid[..., 1], ratio, 20, cmap="YlGn")
    axes.plot(*np.transpose(path), "k.-", label="Algorithm A")
    axes.plot(*result.x, "r*", markersize=15, label=f"best ratio, {-result.fun:.3f}")
    axes.set(xlabel="product 1", ylabel="product 2", aspect="equal")
    axes.legend()
    figure.colorbar(levels, label="profit / cost")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
