"""Seeded panels of sales that are hard but ordinary, with textbook forecasts as the candidates.

Each kind adds one difficulty to seasonal series of unequal size. The seed also draws the number of series, the length
of the history and of the season, and the horizon. The result is a task, as `panels` describes.
"""

import numpy as np
import pandas as pd


def plain(rng, mean, season):
    return mean, mean


def peaks(rng, mean, season):
    """One period of each season sells several times as much."""
    mean[rng.integers(season) :: season] *= rng.uniform(2, 8) * rng.lognormal(0, 0.2, mean.shape[1])
    return mean, mean


def promotions(rng, mean, season):
    """They come at random, so that only the planner knows of them."""
    lift = rng.uniform(3, 15) * rng.lognormal(0, 0.3, mean.shape)
    mean = np.where(rng.random(mean.shape) < rng.uniform(0.02, 0.15), lift * mean, mean)
    return mean, mean


def intermittent(rng, mean, season):
    """Most periods sell nothing, and nobody knows which."""
    chance = rng.uniform(0.03, 0.3) * rng.uniform(0.5, 1.5, mean.shape[1])
    return mean * (rng.random(mean.shape) < chance), mean * chance


def closed_days(rng, mean, season):
    """One period of each season sells nothing, and nor does a fifth of the series, ever."""
    mean[rng.integers(season) :: season] = 0
    mean[:, 4::5] = 0
    return mean, mean


def level_shifts(rng, mean, season):
    """Nobody foresees them, and the planner never notices."""
    jumps = np.where(rng.random(mean.shape) < 2 / len(mean), rng.normal(0, 0.7, mean.shape), 0)
    return mean * np.exp(jumps.cumsum(axis=0)), mean


def rare_large_promotions(rng, mean, season):
    """Their sizes vary so much that the largest so far keeps being beaten.

    One comes early, since nothing tells the very first from a typing error.
    """
    mean[season + 2] *= 4
    mean = np.where(rng.random(mean.shape) < 0.05, mean * rng.lognormal(1, 1, mean.shape), mean)
    return mean, mean


def planned_shifts(rng, mean, season):
    """Each series grows threefold or closes for good at some point, and the planner knows when."""
    after = np.arange(len(mean))[:, None] > rng.uniform(0.4, 0.9, mean.shape[1]) * len(mean)
    mean = np.where(after, mean * rng.choice([0, 3], mean.shape[1]), mean)
    return mean, mean


def life_cycles(rng, mean, season):
    """Each series takes off, peaks and dies away, as a product or an epidemic does."""
    middle, width = rng.uniform([[0.3], [0.05]], [[1], [0.25]], (2, mean.shape[1])) * len(mean)
    mean = 5 * mean * np.exp(-0.5 * ((np.arange(len(mean))[:, None] - middle) / width) ** 2)
    return mean, mean * rng.lognormal(0, 0.3, mean.shape)


# Each gives the expected sales, by period and series, and what a planner would expect of them.
KINDS = {
    "plain": plain,
    "peaks": peaks,
    "promotions": promotions,
    "intermittent demand": intermittent,
    "closed days": closed_days,
    "level shifts": level_shifts,
    "life cycles": life_cycles,
    "short history": plain,
    "rare, large promotions": rare_large_promotions,
    "planned shifts": planned_shifts,
}


def textbook_forecasts(sales, season, horizon):
    """Five forecasts of a frame of periods by series, each made `horizon` periods before."""
    known, same_season = sales.shift(horizon), sales.shift(season * -(-horizon // season))
    return {
        "naive": known,
        "seasonal_naive": same_season,
        "smoothed": known.ewm(alpha=0.2).mean(),
        "window": known.rolling(season, min_periods=1).mean(),
        "historic": known.expanding().mean(),
    }


def hard_panel(kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    count, season, horizon = rng.choice([1, 8, 40]), rng.choice([7, 12]), rng.choice([1, 1, 3, 6])
    periods = rng.integers(12, 25) if kind == "short history" else rng.integers(60, 160)
    shape = (season + periods, count)  # the first season only starts the candidates off
    phase = 2 * np.pi * np.arange(shape[0])[:, None] / season + rng.normal(0, 0.5, count)
    drift = rng.normal(0, rng.uniform(0, 0.04), shape).cumsum(axis=0)
    usual = rng.lognormal(4, rng.uniform(0.2, 1.2), count) * np.exp(rng.uniform(0, 0.4) * np.sin(phase) + drift)
    mean, expected = KINDS[kind](rng, usual, season)
    sales = rng.poisson(mean * rng.gamma(100, 1 / 100, shape))
    columns = textbook_forecasts(pd.DataFrame(sales), season, horizon)
    columns["planner"] = expected * rng.lognormal(rng.normal(0, 0.08), rng.uniform(0.05, 0.3), shape)
    time, series = np.indices(shape)
    columns |= {"y": sales, "time": time, "origin": time - horizon, "series": series}
    return pd.DataFrame({name: np.asarray(values)[season:].ravel() for name, values in columns.items()})
