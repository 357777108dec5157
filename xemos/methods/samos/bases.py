"""What a climatology is a function of: waves in the season and the hour, and bumps over the map."""

from __future__ import annotations

import numpy as np

from xemos.inputs.times import DAY
from xemos.methods.cases import Floats
from xemos.methods.sample import Sample, covers_year
from xemos.methods.sample import waves as cycles

N_BUMPS = 24


def wave_labels(harmonics: int | None) -> list[str]:
    """The labels of `waves`. Without harmonics (None), the climatology does not vary in time."""
    if harmonics is None:
        return ["constant"]

    def pairs(period: str, count: int) -> list[str]:
        return [f"{period}:{wave}:{k}" for k in range(1, count + 1) for wave in ("sin", "cos")]

    daily, annual = pairs("day", 2), pairs("year", harmonics)
    return ["constant", *daily, *annual, *(f"{a}*{b}" for a in daily[:2] for b in annual[:2])]


def waves(sample: Sample, harmonics: int | None) -> Floats:
    """Over (case, wave): 1, two daily harmonics, the annual ones, and the first ones' products."""
    if harmonics is None:
        return np.ones((len(sample), 1))
    daily, annual = cycles(sample.valid % DAY / DAY, 2), cycles(sample.season, harmonics)
    products = [a * b for a in daily[:2] for b in annual[:2]]
    return np.column_stack([np.ones(len(sample)), *daily, *annual, *products])


def orthonormaliser(sample: Sample, harmonics: int | None) -> Floats:
    """The matrix that makes the sample's `waves` orthonormal, or zero if it cannot resolve them.

    So a record with one hour of the day has no daily cycle, and one of a few months no seasons.
    """
    values, labels = waves(sample, harmonics), wave_labels(harmonics)
    products = (values.T * sample.weights) @ values / sample.weights.sum()
    matrix = np.zeros(products.shape)
    for wave, label in enumerate(labels):
        if "year" in label and not covers_year(sample.season, int(label.rpartition(":")[2])):
            continue
        column = np.eye(len(labels))[wave] - matrix @ (matrix.T @ products[wave])
        power = column @ products @ column
        if power > 0.05:
            matrix[:, wave] = column / np.sqrt(power)
    return matrix


def on_sphere(latitude: Floats, longitude: Floats) -> Floats:
    """Points of the unit sphere, over (site, axis)."""
    north, east = np.radians(latitude), np.radians(longitude % 360)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def bump_centres(points: Floats) -> Floats:
    """Over (bump, 4): a centre among the points, and a width. Unused bumps have no width.

    Each centre is the point furthest from those before. There is one for every four points.
    """
    points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    bumps, count = np.zeros((N_BUMPS, 4)), min(len(points) // 4, N_BUMPS)
    if count < 2:
        return bumps
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen, distances = distances.argmin(), np.full(len(points), np.inf)
    for bump in bumps[:count]:
        bump[:3] = points[chosen]
        distances = np.minimum(distances, np.linalg.norm(points - bump[:3], axis=1))
        chosen = distances.argmax()
    bumps[:count, 3] = distances.max()
    return bumps


def bump_heights(points: Floats, bumps: Floats) -> Floats:
    """Over (site, bump): Gaussian bumps, which are NaN at a site without a position."""
    distances = np.linalg.norm(points[:, None] - bumps[:, :3], axis=-1)
    return np.exp(-0.5 * (distances / np.where(bumps[:, 3] > 0, bumps[:, 3], np.inf)) ** 2)
