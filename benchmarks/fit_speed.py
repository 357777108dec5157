"""The rolling truncated-normal fit, against the SciPy loop that users write.

The data are simulated. xemos is timed through its public call, from the members onward. The loops
are given the members' statistics for free, and are timed on a random sample of the same windows.
The plain loop takes finite differences from a fixed start. The tuned one has an analytic gradient,
and starts from the minimum of the day before, which is found for it in advance.
"""

import numpy as np
from scipy import optimize, special

import xemos
from benchmarks.timing import best_times

STATIONS, DAYS, WINDOW, SAMPLE = 300, 322, 60, 100
START = np.array([0.0, 0.7, 0.7, 1.0, 1.0])
LEAST_START = 0.05


def parameters(theta, high, low, variance):
    location = theta[0] + theta[1] ** 2 * high + theta[2] ** 2 * low
    return location, np.sqrt(theta[3] ** 2 + theta[4] ** 2 * variance)


def density(x):
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def mean_crps(theta, y, *predictors):
    location, scale = parameters(theta, *predictors)
    z, r = (y - location) / scale, location / scale
    p = special.ndtr(r)
    inner = z * p * (2 * special.ndtr(z) + p - 2) + 2 * density(z) * p
    return np.mean(scale / p**2 * (inner - special.ndtr(np.sqrt(2) * r) / np.sqrt(np.pi)))


def mean_crps_and_gradient(theta, y, high, low, variance):
    location, scale = parameters(theta, high, low, variance)
    z, r = (y - location) / scale, location / scale
    p, above, f = special.ndtr(r), special.ndtr(-z), density(r)
    excess, pairs = density(z) - z * above, special.ndtr(np.sqrt(2) * r) / np.sqrt(np.pi)
    score = z + 2 * excess / p - pairs / p**2
    by_z, by_r = 1 - 2 * above / p, 2 * f / p**2 * (pairs / p - excess - f)
    by_location, by_variance = by_r - by_z, (score - z * by_z - r * by_r) / scale
    gradient = [
        by_location.sum(),
        2 * theta[1] * (by_location @ high),
        2 * theta[2] * (by_location @ low),
        theta[3] * by_variance.sum(),
        theta[4] * (by_variance @ variance),
    ]
    return np.mean(scale * score), np.array(gradient) / y.size


def main():
    ds = xemos.tutorial.simulate_wind(STATIONS, DAYS, leads=1)
    members = ds.forecast.values[:, 0].astype(float)
    columns = [ds.observation.values[:, 0].astype(float), members[..., :50].mean(-1)]
    columns += [members[..., 50:].mean(-1), members.var(-1, ddof=1)]
    random = np.random.default_rng(0)
    days, stations = (
        random.integers(WINDOW + 1, DAYS, SAMPLE),
        random.integers(STATIONS, size=SAMPLE),
    )

    def windows(ends):
        return [
            tuple(column[end - WINDOW : end, station].copy() for column in columns)
            for end, station in zip(ends, stations, strict=True)
        ]

    def loop(objective, starts, sample, **options):
        return [
            optimize.minimize(objective, start, window, "BFGS", **options)
            for start, window in zip(starts, sample, strict=True)
        ]

    cold, today = [START] * SAMPLE, windows(days)
    yesterday = loop(mean_crps_and_gradient, cold, windows(days - 1), jac=True)
    # A square has no slope at zero, so a coefficient that started there would stay there.
    warm = [np.where(abs(fit.x) < LEAST_START, LEAST_START, fit.x) for fit in yesterday]
    times, results = best_times(
        {
            "xemos": lambda: ds.emos.fit("truncated_normal", window=xemos.Rolling(WINDOW)),
            "SciPy, plain": lambda: loop(mean_crps, cold, today),
            "SciPy, tuned": lambda: loop(mean_crps_and_gradient, warm, today, jac=True),
        },
        rounds=7,
    )
    model = results.pop("xemos")
    fits, ours = int(model.loss.count()), model.loss.values[days, 0, stations]
    rate = fits / times["xemos"]
    print(f"xemos: {fits:,} fits, {rate:,.0f} a second ({1e6 / rate:.2f} µs each)")
    for name, minima in results.items():
        theirs = SAMPLE / times[name]
        excess = (ours / [minimum.fun for minimum in minima] - 1).max()
        print(
            f"{name}: {theirs:,.0f} a second; xemos is {rate / theirs:,.0f} times as fast, "
            f"and its loss is at most {max(excess, 0):.0e} higher"
        )


if __name__ == "__main__":
    main()
