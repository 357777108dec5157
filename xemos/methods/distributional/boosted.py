"""Trees that correct the location and the scale of a law, for Trees and Auto alike.

With f and g the sums of two sets of trees, and the law that they start from marked by 0:

    location = location₀ + scale₀ f(x),    log scale = log scale₀ + g(x)

Each round takes a step of Fisher scoring: it grows a tree for each on the loss's gradient, with the
curvature that a normal law would lead one to expect.
"""

from __future__ import annotations

import numpy as np

from xemos import numeric
from xemos.methods.cases import Floats
from xemos.methods.distributional.losses import Laws, Loss

OUTPUTS = ("location", "log_scale")
_CURVATURES = {"crps": np.array([1.13, 0.56]), "log": np.array([1.0, 2.0])}
"""Under a standard normal law, those of twice the CRPS (2/√π, 1/√π) and of the log score."""
_LONGEST_STEP = 20
"""One absurd observation must not throw a whole leaf."""


def derivatives_of(loss: Loss, start: Laws) -> numeric.trees.Derivatives:
    """The gradient and the curvature in f and g, scaled so that the curvature is about 1."""
    scale, is_crps = np.exp(start.log_scale), loss.score == "crps"
    typical = np.average(scale, weights=loss.weights) if is_crps else 1.0

    def derivatives(outputs: Floats) -> tuple[Floats, Floats]:
        first = loss(*moved(start, outputs)[:3]).first
        gradient = np.column_stack([scale * first[0], first[1]])
        gradient /= _CURVATURES[loss.score] * typical
        stretch = np.exp(outputs[:, 1])
        curvature = np.column_stack([stretch**-2, np.ones(len(scale))])
        if is_crps:
            curvature *= (scale * stretch / typical)[:, None]
        return np.clip(gradient, -_LONGEST_STEP * curvature, _LONGEST_STEP * curvature), curvature

    return derivatives


def outputs_of(trees: Floats, values: Floats) -> Floats:
    """f and g over (case, output), from trees over (output, tree, node, field)."""
    return np.column_stack([numeric.trees.predict(part, values) for part in trees])


def moved(start: Laws, outputs: Floats) -> Laws:
    """The laws that these values of f and g give."""
    return start._replace(
        location=start.location + np.exp(start.log_scale) * outputs[:, 0],
        log_scale=start.log_scale + outputs[:, 1],
    )
