"""Maps of brightness and fluorescence lifetime, from a decay fitted in every pixel.

The photon counts are simulated: a Shepp-Logan phantom gives each region its own lifetime.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numba
import numpy as np
from numpy.typing import NDArray
from skimage.data import shepp_logan_phantom

import pgcore as pg

Array = NDArray[np.float64]


@numba.njit
def decay(t: Array, brightness: float, lifetime: float, background: float) -> Array:
    return brightness * np.exp(-t / lifetime) + background


def main(picture: Path) -> None:
    phantom = shepp_logan_phantom()[::2, ::2]
    across = np.linspace(-1, 1, len(phantom))
    brightness = 1500 * np.exp(-(across**2) - across[:, None] ** 2)
    lifetime, t = 1 + 2 * np.sqrt(phantom), np.linspace(0, 12, 48)
    expected = decay.py_func(t, brightness[..., None], lifetime[..., None], 20)
    counts = np.random.default_rng(0).poisson(expected)

    fit = pg.CurveFit(decay, t, counts, sigma=np.sqrt(counts + 1))
    results = pg.minimize_batch(fit, [500, 2, 10], pg.Box([0, 0.1, 0], [np.inf, 10, np.inf]))
    errors = np.sqrt(fit.covariance(results.x, absolute_sigma=True)[..., 1, 1])
    print(results)
    assert results.success.all()

    maps = {
        "brightness (counts)": results.x[..., 0],
        "lifetime (ns)": results.x[..., 1],
        "its standard error (ns)": errors,
    }
    figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    for panel, (name, values) in zip(panels, maps.items(), strict=True):
        figure.colorbar(panel.imshow(values), shrink=0.9)
        panel.set_title(name)
        panel.set_axis_off()
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
