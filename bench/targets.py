"""The rows of the tables, and the targets that the full record holds them to."""

from .ledger import Comparison

SHARPE = {kind: f"maximum Sharpe, 20 {kind} stocks" for kind in ("real", "simulated")}
UNMIXING = {kind: f"unmixing 10 spectra, {kind} mixtures" for kind in ("even", "sparse")}
LIBRARY = {kind: f"unmixing 498 spectra, {kind}" for kind in ("a scene", "their mixtures")}
NNLS, JITTED = "non-negative unmixing, 10 spectra", "Numba objective, n=10"
MEAN_VARIANCE = {n: f"mean-variance with sectors, {n} stocks" for n in (20, 64)}
LIMITED_SHARPE = {n: f"Sharpe with sectors, {n} stocks" for n in (20, 64)}
FRONTIER, VOLATILITY = "100-point frontier, 64 stocks", "volatility limit, 64 stocks"
TRADING, FACTORS = "431 stocks with costs and turnover", "2,000 assets in 20 factors"
LONG_SHORT = {bound: f"long-short, 431 stocks within ±{bound}" for bound in (0.05, 0.01)}
PEAKS = {False: "Gaussian peak fits", True: "Gaussian peak fits with jac"}
LAYER = "mean-variance and its gradient"
MIXTURE, TORSION = "10,000×100 mixture", "sparse box QP, n=90,000"
FRACTIONAL = "linear-fractional program, n=20"
CALLBACK = {condition: f"NumPy callback, condition {condition:,}" for condition in (10, 1000)}
DENSE = {
    (region, n): f"dense QP on a {region}, n={n:,}"
    for region in ("box", "simplex", "polyhedron")
    for n in (100, 1000)
}
FREE = {
    (kind, n): f"unconstrained {kind} QP, n={n:,}"
    for kind, sizes in (("dense", (100, 128, 129, 200, 500, 1000, 2000)), ("kernel", (1000,)))
    for n in sizes
}
LONG = {
    (region, kind): f"{region}, 10⁶ {kind} values"
    for region in ("Simplex", "L1Ball", "BoxSection")
    for kind in ("normal", "uniform", "narrow", "near-simplex", "spiked")
}
SHORT = "Simplex, rows of 16 values"
PSD = {side: f"PSDCone, {side}×{side} matrices" for side in (3, 10)}

FORWARD, BACKWARD = "forward pass", "backward pass"
ONE_CORE, PLAIN = "pgcore on one core", "Algorithm A"

COMPARISONS = [
    *(Comparison(name, "DAQP loop", 15, 10) for name in SHARPE.values()),
    Comparison(SHARPE["real"], "DAQP's own time", 1),
    Comparison(SHARPE["real"], ONE_CORE, on_two=1.7),
    Comparison(SHARPE["real"], "pgcore.reference", on_two=100),
    *(Comparison(SHARPE["real"], peer) for peer in ("ProxQP batch", "SLSQP loop", "jaxopt")),
    Comparison(SHARPE["real"], "DAQP loop", ours=PLAIN),
    *(Comparison(name, "DAQP loop", 20, 10) for name in UNMIXING.values()),
    *(Comparison(name, "DAQP model reused", on_two=10) for name in UNMIXING.values()),
    *(Comparison(name, "SPAMS") for name in UNMIXING.values()),
    Comparison(UNMIXING["even"], "DAQP's own time", 1),
    *(Comparison(UNMIXING["even"], peer) for peer in ("ProxQP batch", "SLSQP loop")),
    Comparison(UNMIXING["even"], "DAQP loop", ours=PLAIN),
    *(Comparison(name, "SPAMS", 1.5) for name in LIBRARY.values()),
    Comparison(NNLS, "nnls loop"),
    Comparison(JITTED, "L-BFGS-B loop"),
    *(Comparison(name, "DAQP loop", on_two=5) for name in MEAN_VARIANCE.values()),
    *(Comparison(name, "Moreau") for name in MEAN_VARIANCE.values()),
    *(Comparison(name, "DAQP loop", on_two=5) for name in LIMITED_SHARPE.values()),
    Comparison(FRONTIER, "DAQP model reused"),
    Comparison(VOLATILITY, "Clarabel loop", on_two=20),
    Comparison(LAYER, "Moreau", on_two=8),
    Comparison(LAYER, "cvxpylayers", on_two=100),
    Comparison(LAYER, FORWARD, on_two=0.5, ours=BACKWARD),
    Comparison(PEAKS[False], "curve_fit, compiled", on_two=50),
    Comparison(PEAKS[True], "curve_fit, compiled", on_two=150),
    Comparison(PEAKS[False], "curve_fit loop"),
    Comparison(TRADING, "PIQP", 10),
    Comparison(FACTORS, "PIQP", 3),
    *(Comparison(name, "PIQP", 1.5) for name in LONG_SHORT.values()),
    Comparison(MIXTURE, "100 NumPy gradients", on_two=1),
    Comparison(TORSION, "L-BFGS-B", 15),
    *(Comparison(name, "L-BFGS-B", 8) for name in CALLBACK.values()),
    *(Comparison(name, "its own evaluations", 1 / 1.5) for name in CALLBACK.values()),
    Comparison(FRACTIONAL, "CVXPY qcp", 100),
    Comparison(FRACTIONAL, "HiGHS on its LP"),
    *(
        Comparison(name, "DAQP", 1 if region == "polyhedron" else None)
        for (region, _), name in DENSE.items()
    ),
    *(Comparison(DENSE["box", n], "L-BFGS-B") for n in (100, 1000)),
    *(Comparison(FREE[kind, 1000], "Cholesky", 0.5) for kind in ("dense", "kernel")),
    *(
        Comparison(name, "np.copyto", 1 / 3 if case == ("Simplex", "normal") else 1 / 5)
        for case, name in LONG.items()
    ),
    Comparison(LONG["Simplex", "normal"], "NumPy sort"),
    Comparison(LONG["Simplex", "near-simplex"], "NumPy sort"),
    Comparison(SHORT, "NumPy sort", on_two=8),
    *(Comparison(name, "NumPy eigh") for name in PSD.values()),
]
SWEEP = [Comparison(name, "Cholesky") for (kind, _), name in FREE.items() if kind == "dense"]

# Each row is a workload and some peers, of which the fastest is shown.
SUMMARY = {
    "Batches": [
        (SHARPE["real"], "DAQP loop", "ProxQP batch"),
        (MEAN_VARIANCE[20], "DAQP loop", "Moreau"),
        (MEAN_VARIANCE[64], "DAQP loop", "Moreau"),
        (LIMITED_SHARPE[64], "DAQP loop"),
        (FRONTIER, "DAQP model reused"),
        (VOLATILITY, "Clarabel loop"),
        (LAYER, "Moreau", "cvxpylayers"),
        (UNMIXING["even"], "DAQP loop", "DAQP model reused", "SPAMS", "ProxQP batch"),
        (NNLS, "nnls loop"),
        *((name, "SPAMS") for name in LIBRARY.values()),
        (PEAKS[False], "curve_fit, compiled", "curve_fit loop"),
        (JITTED, "L-BFGS-B loop"),
    ],
    "Single problems": [
        (TRADING, "PIQP"),
        (FACTORS, "PIQP"),
        *((name, "PIQP") for name in LONG_SHORT.values()),
        (TORSION, "L-BFGS-B"),
        (CALLBACK[1000], "L-BFGS-B"),
        (FRACTIONAL, "HiGHS on its LP", "CVXPY qcp"),
        (DENSE["box", 1000], "DAQP", "L-BFGS-B"),
        (DENSE["simplex", 1000], "DAQP"),
        (DENSE["polyhedron", 100], "DAQP"),
        (DENSE["polyhedron", 1000], "DAQP"),
        (FREE["dense", 100], "Cholesky"),
        (FREE["dense", 1000], "Cholesky"),
    ],
    "Projections": [
        (LONG["Simplex", "normal"], "NumPy sort"),
        (LONG["Simplex", "near-simplex"], "NumPy sort"),
        (SHORT, "NumPy sort"),
        (PSD[3], "NumPy eigh"),
    ],
}

STRATEGIES = "The strategies, to a relative error of 1e-6"
STRATEGIES_IN_BRIEF = [
    "(b) arc, default β=1",
    "(b) arc, β=16",
    "(c) direction, β=16",
    "(b) arc, β=256",
    "(c) direction, β=256",
    "(c) direction, default",
    "(d) exogenous",
    "(e) Calamai-Moré",
]
