"""The rows of the table of ratios, and the targets that they are held to."""

from .ledger import Comparison

SHARPE, UNMIXING, NNLS = "maximum Sharpe", "simplex unmixing", "non-negative unmixing"
TORSION, CALLBACK, JITTED = "torsion 300×300", "NumPy callback, n=10", "Numba objective batch"
LONG, SHORT = "project 10⁶ values", "project 100,000×16"
FRACTIONAL = "linear-fractional program"
SECTORS = {
    n: (f"mean-variance, {n} stocks", f"sector-limited Sharpe, {n} stocks") for n in (20, 64)
}
TRADING, FACTORS = "431 stocks with costs and turnover", "2,000 assets in 20 factors"
FRONTIER = "100-point frontier, 64 stocks"
PEAKS = ("Gaussian peaks", "Gaussian peaks with jac")
MIXTURE, VOLATILITY = "10,000×100 mixture", "volatility limit, 64 stocks"
LAYER = "mean-variance and its gradient, 20 stocks"
FORWARD, BACKWARD = "forward pass", "backward pass"
ONE_CORE, PLAIN = "one core", "Algorithm A"

COMPARISONS = [
    Comparison(SHARPE, "DAQP loop", 10),
    Comparison(SHARPE, "DAQP's own time", 1, ONE_CORE),
    Comparison(SHARPE, ONE_CORE, 1.7),
    Comparison(SHARPE, "pgcore.reference", 100),
    Comparison(SHARPE, "SLSQP loop"),
    Comparison(SHARPE, "jaxopt"),
    Comparison(SHARPE, "ProxQP batch"),
    Comparison(SHARPE, "DAQP loop", None, PLAIN),
    Comparison(UNMIXING, "DAQP loop", 10),
    Comparison(UNMIXING, "DAQP model reused", 10),
    Comparison(UNMIXING, "DAQP's own time", 1, ONE_CORE),
    Comparison(UNMIXING, "pgcore.reference"),
    Comparison(UNMIXING, "SLSQP loop"),
    Comparison(UNMIXING, "jaxopt"),
    Comparison(UNMIXING, "ProxQP batch"),
    Comparison(UNMIXING, "DAQP loop", None, PLAIN),
    Comparison(NNLS, "nnls loop"),
    Comparison(JITTED, "L-BFGS-B loop"),
    *(Comparison(name, "DAQP loop", 5) for pair in SECTORS.values() for name in pair),
    *(Comparison(name, "DAQP loop", None, ONE_CORE) for pair in SECTORS.values() for name in pair),
    *(Comparison(pair[0], "Moreau") for pair in SECTORS.values()),
    Comparison(LAYER, "Moreau", 8),
    Comparison(LAYER, "cvxpylayers", 100),
    Comparison(LAYER, FORWARD, 0.5, BACKWARD),
    Comparison(FRONTIER, "DAQP model reused"),
    Comparison(TRADING, "PIQP", 10),
    Comparison(FACTORS, "PIQP", 3),
    Comparison(PEAKS[0], "curve_fit, compiled", 50),
    Comparison(PEAKS[1], "curve_fit, compiled", 150),
    *(Comparison(name, "curve_fit, compiled", None, ONE_CORE) for name in PEAKS),
    Comparison(PEAKS[0], "curve_fit loop"),
    Comparison(MIXTURE, "100 NumPy gradients", 1),
    Comparison(VOLATILITY, "Clarabel loop", 20),
    Comparison(TORSION, "L-BFGS-B", 15),
    Comparison(CALLBACK, "L-BFGS-B", 8),
    Comparison(LONG, "np.copyto", 1 / 3),
    Comparison(SHORT, "NumPy sort", 8),
    Comparison(FRACTIONAL, "CVXPY qcp", 100),
    Comparison(FRACTIONAL, "HiGHS on its LP"),
    *(
        Comparison(f"dense {region}, n={n}", peer, 1 if region == "polyhedron" else None)
        for region, peers in {
            "box": ("DAQP", "L-BFGS-B"),
            "simplex": ("DAQP",),
            "polyhedron": ("DAQP",),
            "free": ("Cholesky",),
        }.items()
        for n in (100, 1000)
        for peer in peers
    ),
]
