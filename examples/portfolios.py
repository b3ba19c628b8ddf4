"""Rolling portfolios with caps and sector limits, and a backtest with costs and turnover."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from market import YEAR, daily_returns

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
AVERSION, COST, TURNOVER = 5, 0.003, 0.2  # the last two for each unit of wealth traded


def backtest(
    allowed: pg.Polyhedron, mean: pd.DataFrame, cov: pd.DataFrame, growth: np.ndarray, frugal: bool
) -> np.ndarray:
    """Return the wealth after each month. Both traders pay costs, but only one plans for them."""
    held, wealth = allowed.project(np.zeros(mean.shape[1])), [1.0]
    for (date, gain), factors in zip(mean.iterrows(), growth, strict=True):
        objective = pg.Quadratic(AVERSION * DAYS_BETWEEN * cov.loc[date], -DAYS_BETWEEN * gain)
        if frugal:
            # Prices can carry the holdings out of the set, and the way back is always allowed.
            forced = np.abs(allowed.project(held) - held).sum()
            nearby = pg.Intersection(allowed, pg.L1Ball(forced + TURNOVER, center=held))
            result = pg.minimize(objective, held, nearby, penalty=pg.L1(COST, center=held))
        else:
            result = pg.minimize(objective, held, allowed)
        assert result.success
        grown = result.x * factors
        wealth.append(wealth[-1] * (1 - COST * np.abs(result.x - held).sum()) * grown.sum())
        held = grown / grown.sum()
    return np.array(wealth[1:])


def main(picture: Path) -> None:
    returns = daily_returns()
    members = pd.DataFrame(
        [returns.columns.isin(s) for s in SECTORS.values()], list(SECTORS), returns.columns, float
    )
    allowed = pg.Polyhedron(
        members, SECTOR_LIMIT, A_eq=np.ones((1, 20)), b_eq=1, lower=0, upper=STOCK_CAP
    )
    past_year = returns.shift().rolling(YEAR)
    mean, cov = past_year.mean(), past_year.cov()
    results = pg.minimize_batch(pg.Sharpe(mean, cov), constraint=allowed)
    print(results)

    # The first year has no full window. In a crash every allowed portfolio can have lost money.
    print(*{result.message for result in results[~results.success]}, sep="\n")
    weights = results.to_pandas()[YEAR::DAYS_BETWEEN].fillna(0) @ members.T
    assert (weights <= SECTOR_LIMIT + 1e-9).all(axis=None)

    dates = weights.index
    figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
    top.stackplot(dates, weights.T, labels=SECTORS, step="post")
    top.set(ylabel="weight", ylim=(0, 1), xlim=dates[[0, -1]])
    top.set_title(
        f"At most {STOCK_CAP:.0%} a stock and {SECTOR_LIMIT:.0%} a sector "
        "(blank: no portfolio gained over the year)"
    )
    top.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)

    growth = np.multiply.reduceat(1 + returns.to_numpy(), range(YEAR, len(returns), DAYS_BETWEEN))
    for frugal, label in ((True, "plans for costs"), (False, "ignores costs")):
        wealth = backtest(allowed, mean.loc[dates], cov, growth, frugal)
        print(f"{label}: {wealth[-1]:.0f} times the first wealth")
        bottom.semilogy(dates, wealth, label=label)
    bottom.set(ylabel="wealth", title=f"Mean-variance, paying {COST:.1%} on each trade")
    bottom.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))
