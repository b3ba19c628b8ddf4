"""Rolling maximum-Sharpe portfolios with a cap on each stock and a limit on each sector."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from market import YEAR, daily_returns, rolling_moments

import pgcore as pg

SECTORS = {
    "technology": ["AAPL", "AMD", "MSFT"],
    "finance": ["BAC", "JPM"],
    "energy": ["CVX", "RRC", "XOM"],
    "health": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "staples": ["KO", "PEP", "PG", "WMT"],
    "other": ["BBY", "GE", "HD"],
}
STOCK_CAP, SECTOR_LIMIT, DAYS_BETWEEN = 0.15, 0.35, 21


def main(picture: Path) -> None:
    returns = daily_returns()
    mean, cov = (moment[::DAYS_BETWEEN] for moment in rolling_moments(returns))
    members = np.array([returns.columns.isin(stocks) for stocks in SECTORS.values()])
    allowed = pg.Polyhedron(
        members, SECTOR_LIMIT, A_eq=np.ones((1, 20)), b_eq=1, lower=0, upper=STOCK_CAP
    )
    results = pg.minimize_batch(pg.Sharpe(mean, cov), constraint=allowed)
    print(results)

    # In a crash every allowed portfolio can have lost money, and then there is no best one.
    print(*{result.message for result in results[~results.success]})
    weights = np.nan_to_num(results.x) @ members.T
    assert (weights <= SECTOR_LIMIT + 1e-9).all()

    figure, axes = plt.subplots(figsize=(9, 3.6), layout="constrained")
    axes.stackplot(returns.index[YEAR::DAYS_BETWEEN], weights.T, labels=SECTORS, step="post")
    axes.set(ylabel="weight", ylim=(0, 1), xmargin=0)
    axes.set_title(
        f"At most {STOCK_CAP:.0%} a stock and {SECTOR_LIMIT:.0%} a sector "
        "(blank: no portfolio gained over the year)"
    )
    figure.legend(loc="outside right center", reverse=True)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
