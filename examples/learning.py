"""Learn the spectra of a scene's materials, by training through each pixel's abundances.

The scene is simulated. No pixel is pure, so the spectra start from mixtures and must move outwards
until the simplex that they span explains every pixel.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from jax.example_libraries.optimizers import adam

import pgcore as pg
import pgcore.jax

STEPS = 300


def main(picture: Path) -> None:
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, 60)
    truth = 0.2 + 0.6 * np.exp(-(((bands[:, None] - [0.2, 0.5, 0.8]) / 0.15) ** 2))
    abundances = rng.dirichlet(np.ones(3), 3000)
    abundances = abundances[abundances.max(axis=1) < 0.8]
    pixels = abundances @ truth.T + 0.005 * rng.normal(size=(len(abundances), len(bands)))

    def unmix(spectra):
        return pgcore.jax.minimize_batch(pg.LeastSquares, (spectra, pixels), None, pg.Simplex())

    @jax.jit
    @jax.value_and_grad
    def loss(spectra):
        return ((unmix(spectra).x @ spectra.T - pixels) ** 2).mean()

    start, update, current = adam(0.003)
    guess = pixels[
        [np.abs(abundances - aim).sum(axis=1).argmin() for aim in 0.25 + np.eye(3) / 4]
    ].T
    state, losses = start(jax.numpy.asarray(guess)), []
    for step in range(STEPS):
        value, slope = loss(current(state))
        state = update(step, slope, state)
        losses.append(float(value))
    learned = current(state)
    print(f"The loss fell from {losses[0]:.1e} to {losses[-1]:.1e}.")
    print(f"{unmix(learned).success.sum()} of {len(pixels)} pixels CONVERGED.")
    assert losses[-1] < 0.1 * losses[0]

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.semilogy(losses)
    left.axhline(0.005**2, color="grey", linestyle=":", label="the noise")
    left.set(xlabel="step", ylabel="mean squared error")
    left.legend()
    for name, spectra, style in [
        ("true", truth, "k"),
        ("start", guess, "C7:"),
        ("learned", learned, "C1--"),
    ]:
        right.plot(bands, spectra, style)[0].set_label(name)
    right.set(xlabel="band", ylabel="reflectance")
    right.legend(loc="upper center", bbox_to_anchor=(0.5, 1.15), ncols=3, frameon=False)
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
