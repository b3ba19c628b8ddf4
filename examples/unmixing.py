"""How much of each stain every pixel of a microscope image holds.

The image is scikit-image's `immunohistochemistry`: colonic glands stained with DAB (brown) and
haematoxylin (blue), from the Center for Microscopy and Molecular Imaging. Absorbances add, so each
pixel is a non-negative mixture of the stains' absorbance spectra.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage.color import rgb_from_hed
from skimage.data import immunohistochemistry

import pgcore as pg

STAINS = {"haematoxylin": (0, "Blues"), "DAB": (2, "Oranges")}


def main(picture: Path) -> None:
    image = immunohistochemistry()
    absorbance = -np.log10((image + 1.0) / 256)
    spectra = rgb_from_hed[[row for row, _ in STAINS.values()]].T
    results = pg.minimize_batch(pg.LeastSquares(spectra, absorbance), constraint=pg.Box(lower=0))
    print(results)
    assert results.success.all()

    figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    panels[0].imshow(image)
    panels[0].set_title(f"{results.fun.size:,} pixels")
    for panel, amounts, name in zip(panels[1:], np.moveaxis(results.x, -1, 0), STAINS, strict=True):
        top = np.percentile(amounts, 99.5)
        panel.imshow(amounts, cmap=STAINS[name][1], vmax=top)
        panel.set_title(name)
    for panel in panels:
        panel.set_axis_off()
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
