"""An obstacle problem: a weighted membrane, fixed at its edges, draped over two domes."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import pgcore as pg

SIDE, LOAD = 150, 2.0


def main(picture: Path) -> None:
    h = 1 / (SIDE + 1)
    u, v = np.meshgrid(*2 * [h * np.arange(1, SIDE + 1)])
    obstacle = np.maximum(
        0.30 - 4 * ((u - 0.33) ** 2 + (v - 0.35) ** 2),
        0.22 - 5 * ((u - 0.72) ** 2 + (v - 0.70) ** 2),
    )
    second = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    energy = pg.Quadratic(sp.kronsum(second, second), LOAD * h * h)
    result = pg.minimize(energy, np.zeros((SIDE, SIDE)), pg.Box(lower=obstacle))
    print(result)
    assert result.success

    figure = plt.figure(figsize=(9, 3.8), layout="constrained")
    surface = figure.add_subplot(1, 2, 1, projection="3d", title="the membrane")
    surface.plot_surface(u, v, result.x, cmap="viridis")
    contact = figure.add_subplot(1, 2, 2, aspect="equal", title="its height; red where it touches")
    figure.colorbar(contact.contourf(u, v, result.x, 15))
    contact.contourf(u, v, result.x == obstacle, [0.5, 1], colors="crimson")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
