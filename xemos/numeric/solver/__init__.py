"""The EMOS solver: one compiled call fits every training window of a block of series."""

from xemos.numeric.solver.prior import scale_per_std
from xemos.numeric.solver.regimes import fit_regimes
from xemos.numeric.solver.regression import Regression
from xemos.numeric.solver.series import Cases, Windows, new_series
from xemos.numeric.solver.uncertainty import uncertainty
from xemos.numeric.solver.windows import Fits, fit_series, fit_windows

__all__ = [
    "Cases",
    "Fits",
    "Regression",
    "Windows",
    "fit_regimes",
    "fit_series",
    "fit_windows",
    "new_series",
    "scale_per_std",
    "uncertainty",
]
