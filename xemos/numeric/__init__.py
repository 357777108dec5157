"""The numeric layer: plain arrays in, plain arrays out, and no labels.

Its modules load on first use, as attributes of this package, so that ``import xemos`` does not
pay for numba and SciPy.
"""

from __future__ import annotations

import importlib
import importlib.util
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xemos.numeric import (  # noqa: F401
        batches,
        bootstrap,
        circle,
        copulas,
        empirical,
        ensemble_recalibration,
        families,
        histograms,
        history,
        idr,
        members,
        mixtures,
        multivariate,
        quantiles,
        recalibration,
        ridge,
        scaling,
        semi_local,
        shrinkage,
        significance,
        solver,
        status,
        trees,
    )


def __getattr__(name: str) -> ModuleType:
    if not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
