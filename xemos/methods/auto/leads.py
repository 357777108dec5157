"""The bands of leads, and the leads on either side of each, even where the data lack some."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.inputs.times import HOUR
from xemos.methods.cases import Cases, Floats, Integers

SIDES = ("lead before", "lead after")
SMOOTHINGS = {"nearby leads": 1.5, "further leads": 4.0}
"""The widths of two averages along the lead, in steps. They forgive an error of timing."""
BANDS = 14
"""Each band ends at twice the lead of the one before: 1.5, 3, 6, 12, 24 hours and so on."""


def lengths(cases: Cases) -> Integers:
    """The length of each lead along the cases' second axis, in microseconds."""
    return np.broadcast_to(np.ravel(cases.clock.lead), cases.shape[1:2])


def bands(cases: Cases) -> NDArray[np.int32]:
    """The band of each of those leads."""
    return band_of(lengths(cases))


def band_of(lead: Any) -> NDArray[np.int32]:
    """The band of leads that are this long."""
    doublings = np.ceil(np.log2(np.maximum(lead / (1.5 * HOUR), 1)))
    return np.asarray(np.minimum(doublings, BANDS - 1), np.int32)


def gaps(lead: Any) -> Floats:
    """Over (lead, 2), the distance to the next shorter and the next longer lead; 0 without one."""
    lead = np.ravel(lead).astype(np.float64)
    ordered = np.sort(lead)
    place = np.searchsorted(ordered, lead)
    sides = [ordered[np.clip(place + step, 0, lead.size - 1)] for step in (-1, 1)]
    return np.stack(sides, axis=1) - lead[:, None]


def smoothed(values: Floats, ranks: Floats, width: float) -> Floats:
    """A Gaussian average over the leads, less the values themselves; 0 where these are missing.

    ``ranks`` number the leads of training, and ``width`` counts in those. A new lead has none.
    """
    weights = np.nan_to_num(np.exp(-0.5 * ((ranks[:, None] - ranks) / width) ** 2))
    is_known = np.isfinite(values)
    total = weights @ is_known if not is_known.all() else weights.sum(axis=1, keepdims=True)
    change = weights @ np.where(is_known, values, 0.0) / total - values
    return np.where(np.isfinite(change), change, 0.0)


def step(values: Floats, lead: Any, gap: Floats) -> Floats:
    """The change towards the lead that was ``gap`` away in training; NaN if it is not here."""
    lead = np.broadcast_to(np.ravel(lead), values.shape[1:2])
    order = np.argsort(lead)
    wanted = lead + gap
    found = order[np.minimum(np.searchsorted(lead[order], wanted), lead.size - 1)]
    return np.where((lead[found] == wanted)[:, None], values[:, found] - values, np.nan)
