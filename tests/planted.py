"""Random problems built around a chosen solution, in any units and from any start.

A set from planted_sets comes with a point and a vector of its normal cone there. An objective from
planted_objectives has that point as its only stationary point on the set.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

import pgcore as pg

from .planted_objectives import BUILT_IN, OBJECTIVES, built_in_objective, callable_objective
from .planted_sets import COSTLY, FLATS, SETS, Site

# An entry that is repeated is drawn more often.
STARTS = ("cold", "cold", "cold", "warm", "flat", "far", "large")
UNITS = ("common", "mixed")
GRADIENTS = (True, True, False)
ZEROS = (False, False, False, True)
SIZES = ((2, 12),) * 19 + ((13, 300),)
OFFSETS = {
    True: (0, 0, 1, 1e4, 1e8, 1e12),
    False: (0, 0, 1, 1e2, 1e4) * 6 + (1e6, 1e8),  # differences keep few digits beyond 1e4
}
LARGEST_COSTLY = 40
# The most by which a problem may magnify the rounding of its normal into a move of its solution.
MAGNIFICATION = 1e5


@dataclass
class Planted:
    label: str
    fun: Any
    gradient: bool  # whether `fun` returns it too
    x0: np.ndarray
    start: str
    units: str
    offset: float
    site: Site

    @property
    def solution(self):
        return self.site.unit * self.site.point

    @property
    def constraint(self):
        return self.site.make()

    @property
    def budget(self):
        """A `maxfev` for long runs, whose time would otherwise go to a few hopeless problems."""
        return 5000 + 500 * len(self.x0) * (not self.gradient)

    def error(self, x):
        """The largest error in a variable, relative to its size, or to its unit if it is zero."""
        size = np.where(self.solution == 0, self.site.unit, np.abs(self.solution))
        return np.max(np.abs(x - self.solution) / size)

    def solve(self, **options):
        jac = self.gradient or None
        return pg.minimize(self.fun, self.x0, self.constraint, jac=jac, **options)


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _fits(kind, region, start):
    overflows = kind == "exponential" and start in ("far", "large")
    return not overflows and (kind != "valley" or region in FLATS)


def _combination(rng, objectives, sets, start):
    """The objective comes first, so that one which suits few sets is no rarer for it."""
    kind = _pick(rng, [k for k in objectives if any(_fits(k, s, start) for s in sets)])
    return kind, _pick(rng, [region for region in sets if _fits(kind, region, start)])


def _size(rng, sizes, region):
    least, most = _pick(rng, sizes)
    if region in COSTLY:
        most = max(least, min(most, LARGEST_COSTLY))
    if most <= 12:
        return int(rng.integers(least, most + 1))
    return round(least * (most / least) ** rng.random())


def _tamed(rng, normal, root, spread, kind):
    """Give the normal a size at which its rounding leaves the solution where it was planted."""
    if not normal.any():
        return normal
    normal = normal / np.abs(normal).max()
    # A least-squares problem holds the normal as a residual, which is larger.
    held = np.linalg.norm(np.linalg.solve(root.T, normal)) if kind == "LeastSquares" else 1
    return normal * min(10 ** rng.uniform(-2, 2), MAGNIFICATION / (spread * held))


def _flattest(site, root):
    """The direction of least curvature along the solution's face, or anywhere at a vertex."""
    face = null_space(site.active) if len(site.active) else np.empty((0, 0))
    face = face if face.size else np.eye(len(root))
    return face @ np.linalg.svd(root @ face, full_matrices=False)[2][-1]


def _start(rng, kind, site, root, units):
    """Return a start in natural units. The solver's own projection would ignore those units."""
    n = len(site.point)
    z = rng.normal(size=n)
    if kind in ("warm", "flat"):
        z = _flattest(site, root) * np.sign(z[0]) if kind == "flat" else z
        return site.settle(site.point + z / np.abs(z).max() * 10 ** rng.uniform(-7, -3))
    if kind == "far":
        return z * 10 ** rng.uniform(2, 4)
    if kind == "large":
        few = rng.choice(n, rng.integers(1, min(3, n - 1) + 1), replace=False)
        z[few] = np.sign(z[few]) * 10 ** rng.uniform(6, 10)
        return z
    z *= _pick(rng, [0, 0.1, 1, 1, 5])
    return site.settle(z) if units == "mixed" else z


def planted(
    seed,
    sets=SETS,
    objectives=OBJECTIVES,
    *,
    starts=STARTS,
    units=UNITS,
    gradients=GRADIENTS,
    zeros=ZEROS,
    sizes=SIZES,
    offsets=None,
    decades=12,
    condition=1e4,
):
    """Draw a problem, taking one entry from each list.

    starts: "cold" is of the solution's size; "warm" is 1e-3 to 1e-7 off, and so is "flat", along
        the flattest direction; "far" is 1e2 to 1e4 times too large; "large" is 1e6 to 1e10 times
        too large in up to three variables.
    units: "common" is one unit for all variables; "mixed" multiplies each by up to 1e±6 more.
    gradients: whether `fun` returns the gradient. Without it, the objective is a callable.
    zeros: whether about a third of the solution is exactly zero, on the sets that leave it free.
    sizes: ranges for n.
    offsets: constants to add to a callable, in units of its variation.
    decades: f and the common unit are each scaled by up to this many, either way.
    condition: the most for the Hessian at the solution, in natural units.
    """
    # Separate streams, so that narrowing one axis changes as little else as it can.
    axes, shape, scales, bend, place = np.random.default_rng(seed).spawn(5)
    draws = zip(axes.random(4), (starts, units, gradients, zeros), strict=True)
    start, mixture, gradient, has_zeros = (options[int(u * len(options))] for u, options in draws)
    objectives = [kind for kind in objectives if gradient or kind not in BUILT_IN]
    if not objectives:
        raise ValueError("built-in objectives always have a gradient: pass gradients=[True]")
    kind, region = _combination(axes, objectives, sets, start)
    n = _size(axes, sizes, region)

    common, scale = 10 ** scales.uniform(-decades, decades, 2)
    reach = scales.uniform(1, 6) * (mixture == "mixed")
    site = region(shape, common * 10 ** (reach * scales.uniform(-1, 1, n)), has_zeros)
    n, spread = len(site.point), condition ** shape.random()
    root = np.geomspace(1, spread**-0.5, n)[:, None] * np.linalg.qr(shape.normal(size=(n, n)))[0]
    site = site._replace(normal=_tamed(shape, site.normal, root, spread, kind))

    if kind in BUILT_IN:
        offset, fun = 0, built_in_objective(kind, site, root, scale)
    else:
        offset = _pick(scales, offsets or OFFSETS[gradient])
        both = callable_objective(bend, kind, site, root, scale, offset)
        fun = both if gradient else lambda x: both(x)[0]
    label = (
        f"seed {seed}: {kind} on {region.__name__}, n={n}, {np.sum(site.point == 0)} at zero, "
        f"condition {spread:.0e}, {start} start, {mixture} units {site.unit.min():.0e} to "
        f"{site.unit.max():.0e}, offset {offset:.0e}, {'gradient' if gradient else 'no gradient'}"
    )
    x0 = site.unit * _start(place, start, site, root, mixture)
    return Planted(label, fun, gradient, x0, start, mixture, offset, site)
