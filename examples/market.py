"""Prices of 20 S&P 500 stocks from 1990 to 2022, as the skfolio package ships them."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from skfolio.datasets import load_sp500_dataset

YEAR = 252


def daily_returns() -> pd.DataFrame:
    return load_sp500_dataset().pct_change().dropna()


def rolling_moments(returns: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the year before each day that has one."""
    windows = sliding_window_view(np.ascontiguousarray(returns[:-1]), YEAR, axis=0)
    mean = windows.mean(axis=2)
    centred = windows - mean[:, :, None]
    return mean, centred @ centred.transpose(0, 2, 1) / (YEAR - 1)
