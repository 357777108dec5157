"""Keep the errors of a broken sensor or a corrupt file out of the fit and out of the history."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xemos.methods.auto import powers
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.record import Record, stored

_LEVEL = 0.9
"""A usual error is one that this share stays within, so a tenth of the cases may be corrupt."""
_LARGE, _GROSS = 5.0, 12.0
"""In multiples of the usual error. For normal errors, 8 and 20 standard deviations."""
_LEAST_CASES = 20
"""With fewer cases at all sites together, no error is known to be unusual."""


@dataclass(frozen=True, kw_only=True)
class Screen(Record):
    """What is usual at each site.

    A variable that is never negative is judged by its square roots, and by the cases above zero,
    so that a storm in a dry climate does not pass for a fault.
    """

    median_error: Floats = stored("median error, in square roots if never negative", by_site=True)
    usual_error: Floats = stored(
        "distance from it that nine errors in ten stay within", by_site=True
    )

    @classmethod
    def of(cls, cases: Cases, used: Mask, is_never_negative: bool, least: float) -> Screen:
        """From the cases in ``used``. No site's usual error is below ``least``."""
        centre, distance = _distances(cases, used, is_never_negative)
        return cls(median_error=centre, usual_error=np.fmax(_by_site(distance, _LEVEL), least))

    def believed(self, cases: Cases, is_never_negative: bool) -> Floats:
        """The observations, with NaN where the error is gross, and drawn in where it is large."""
        root = 0.5 if is_never_negative else 1.0
        mean, observed = (powers.raised(x, root) for x in (cases.terms["mean"], cases.observed))
        expected, usual = mean + self.median_error, self.usual_error
        if (
            is_never_negative
        ):  # A flood that both sides show is weather, and its error grows with it.
            usual = np.maximum(usual, np.minimum(mean, observed) / _LARGE)
        excess = (observed - expected) / usual
        believed, is_large = np.array(cases.observed), abs(excess) > _LARGE
        edge = (expected + np.sign(excess) * _LARGE * usual)[is_large]
        believed[is_large] = powers.raised(edge, 1 / root)
        believed[abs(excess) > _GROSS] = np.nan
        return believed


def least_usual_error(cases: Cases, used: Mask, is_never_negative: bool) -> float:
    """The usual error of all sites together, or infinity if that is unknown."""
    distance = _distances(cases, used, is_never_negative)[1]
    known = distance[~np.isnan(distance)]
    return float(np.quantile(known, _LEVEL) if known.size >= _LEAST_CASES else 0) or np.inf


def _distances(cases: Cases, used: Mask, is_never_negative: bool) -> tuple[Floats, Floats]:
    """Each site's median error, if it has three cases, and how far each error lies from it."""
    root = 0.5 if is_never_negative else 1.0
    error = powers.raised(cases.observed, root) - powers.raised(cases.terms["mean"], root)
    centre = _by_site(np.where(used, error, np.nan), 0.5)
    centre[used.sum(axis=(0, 1)) < 3] = np.nan
    counted = used & (cases.observed > 0) if is_never_negative else used
    return centre, np.where(counted, abs(error - centre), np.nan)


def _by_site(values: Floats, level: float) -> Floats:
    """A quantile without NaN. NumPy's `nanquantile` would loop over the sites in Python."""
    n_times, n_leads, n_sites = values.shape
    if not n_times:
        return np.full(n_sites, np.nan)
    ordered = np.array(values.reshape(n_times * n_leads, n_sites).T, order="C")
    ordered.sort()
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    return ordered[np.arange(n_sites), np.rint(level * last).astype(int)]
