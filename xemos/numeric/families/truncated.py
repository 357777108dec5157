"""Symmetric laws that are truncated: the mass beyond the bounds is spread over the rest.

When the location lies outside the bounds, all that is left of the law is a far tail. Everything
is then written relative to that tail, and stays exact where Q(cut) itself underflows. The losses
here are for the default bounds, zero and infinity. Those for two bounds are in `two_bounds`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from xemos.numeric.batches import Case, Derivatives, Loss
from xemos.numeric.compiling import inlined
from xemos.numeric.elementary import Floats, exp, log
from xemos.numeric.families import two_bounds
from xemos.numeric.families.cut import Cut
from xemos.numeric.families.family import above_when_truncated, log_complement, unbroadcast
from xemos.numeric.families.symmetric import Law, crps_derivatives, log_derivatives

# Where the bounds hold less than this share of the tail beyond the nearer one, differences of Q
# have lost half of their digits, and the law is uniform to as many.
_UNIFORM_SHARE = 1e-8


class Truncated(Cut):
    """The law given that it lies between the bounds."""

    prefix = "truncated_"
    _crps_above = above_when_truncated

    def _losses(self, score: str, bounded: bool) -> tuple[Loss, Loss | None]:
        if bounded:
            return two_bounds.truncated_losses(self.law, score)
        return {"crps": _crps, "log": _log_score, "survival": _survival}[score](self.law), None

    def _log_survival(self, x: Floats, location: Floats, scale: Floats) -> Floats:
        if not self.is_bounded:
            return self._log_ratio(-location / scale, (x - location) / scale, x / scale)
        sign, near, far, cut, log_lost = self._from_nearer_bound(location, scale)
        z = sign * (x - location) / scale
        log_kept = self._log_ratio(cut, z, sign * (x - near) / scale)
        log_rest = self._log_ratio(z, sign * (far - location) / scale, sign * (far - x) / scale)
        log_rest = np.where(np.isinf(far), -np.inf, np.minimum(log_rest, 0.0))
        outer = log_kept + log_complement(log_rest) - log_complement(log_lost)
        outer = np.where(log_kept == -np.inf, -np.inf, np.minimum(outer, 0.0))
        outer = np.where(log_lost > -_UNIFORM_SHARE, np.log((far - x) / (far - near)), outer)
        return np.where(sign > 0, outer, log_complement(outer))

    def _inverse_log_survival(self, log_q: Floats, location: Floats, scale: Floats) -> Floats:
        log_q = unbroadcast(log_q)
        if not self.is_bounded:
            cut = -unbroadcast(location) / unbroadcast(scale)
            value = self._beyond_cut(log_q, cut, location, scale, self.lower)
            return np.where(log_q == 0, 0.0, value)
        sign, near, far, cut, log_lost = self._from_nearer_bound(location, scale)
        outer = np.where(sign > 0, log_q, log_complement(log_q))
        target = np.logaddexp(outer, log_complement(outer) + log_lost)
        value = self._beyond_cut(np.minimum(target, 0.0), cut, location, sign * scale, near)
        value = np.where(log_lost > -_UNIFORM_SHARE, near - (far - near) * np.expm1(outer), value)
        return np.where(log_q == 0, self.lower, np.where(log_q == -np.inf, self.upper, value))

    def _from_nearer_bound(self, location: Floats, scale: Floats) -> tuple[Floats, ...]:
        """Mirror the cases whose location is nearer to the upper bound, where the sign is -1.

        Returns the sign, the nearer and the further bound, the nearer one standardised, and the
        logarithm of the share of the tail beyond it that the further bound cuts off.
        """
        location, scale = unbroadcast(location), unbroadcast(scale)
        mirrored = location - self.lower > self.upper - location
        sign = np.where(mirrored, -1.0, 1.0)
        near = np.where(mirrored, self.upper, self.lower)
        far = np.where(mirrored, self.lower, self.upper)
        cut, end = (sign * (bound - location) / scale for bound in (near, far))
        log_lost = self._log_ratio(cut, end, (self.upper - self.lower) / scale)
        return sign, near, far, cut, np.where(np.isinf(far), -np.inf, np.minimum(log_lost, 0.0))

    def _log_ratio(self, start: Floats, end: Floats, distance: Floats) -> Floats:
        """log(Q(end) / Q(start)). The distance between them is given with all its digits."""
        law, shape = self.law, self.values
        weights = [law.log_weight(abs(x), shape) for x in (start, end)]
        tails = [
            weight - law.array_decay(0.0, abs(x), shape)
            for weight, x in zip(weights, (start, end), strict=True)
        ]
        in_bulk = np.where(end >= 0, tails[1], np.log1p(-np.exp(tails[1])))
        in_bulk = in_bulk - np.log1p(-np.exp(tails[0]))
        in_tail = weights[1] - weights[0] - law.array_decay(start, distance, shape)
        return np.where(start > 0, in_tail, in_bulk)

    def _beyond_cut(
        self, target: Floats, cut: Floats, location: Floats, step: Floats, bound: Floats
    ) -> Floats:
        """The point location + step z at which log(Q(z) / Q(cut)) is the target."""
        law = self.law
        z = law.inverse_log_survival(target + law.log_survival(cut, self.values), self.values)
        value = np.array(location + step * z)
        if not (cut > 4).any():
            return value
        # Far in the tail, z - cut has lost digits. Newton's method gets them back.
        far = np.broadcast_to((cut > 4) & np.isfinite(z), value.shape)
        part = self.mapped(lambda array: np.broadcast_to(array, far.shape)[far])
        target, cut, z, step, bound = (
            np.broadcast_to(array, far.shape)[far] for array in (target, cut, z, step, bound)
        )
        distance = np.maximum(z - cut, 0.0)
        for _ in range(3):
            miss = part._log_ratio(cut, cut + distance, distance) - target
            distance = distance + miss / law.hazard(cut + distance, part.values)
        value[far] = bound + step * distance
        return value

    def _one_sided_moments(self, cut: Floats) -> tuple[Floats, Floats]:
        law, depth = self.law, abs(cut)
        first, second = law.excess_moments(depth, self.values)
        lost = np.exp(law.log_survival(depth, self.values))
        shift = lost * (depth + first) / (1 - lost)
        square = law.variance(self.values) - lost * (second + 2 * depth * first + depth * depth)
        variance = np.where(cut > 0, second - first**2, square / (1 - lost) - shift**2)
        return np.where(cut > 0, first, shift), variance


def _crps(law: Law) -> Loss:
    """CRPS / scale = z + 2 U - K, with U the integral of Q beyond z, over Q(cut), and
    K = cut + 2 excess(cut) - pair_excess(cut).
    """
    decay, tail, density, offset = law.decay, law.tail, law.density, law.half_mean_difference

    @inlined
    def crps(case: Case, shape: Any) -> Derivatives:
        y, location, scale = case.y, case.location, case.scale
        inverse = 1.0 / scale
        z, cut = (y - location) * inverse, -location * inverse
        depth, in_tail = abs(cut), cut > 0.0
        weight_z, hazard_z, _, excess_z, _ = tail(abs(z), shape)
        weight, hazard, growth, excess, pair = tail(depth, shape)
        q = weight * exp(-decay(0.0, depth, shape))

        # The survival function, density and U of the truncated law, at z.
        norm = 1.0 / (weight if in_tail else 1.0 - q)
        fall = decay(cut, y * inverse, shape) if in_tail else decay(0.0, abs(z), shape)
        outer = weight_z * exp(-fall) * norm
        survival = outer if z >= 0.0 else norm - outer
        f = outer * hazard_z
        u = outer * excess_z - (0.0 if z >= 0.0 else z * norm)

        # For a negative cut, the tail functions follow from their values at -cut.
        k_bulk = (offset(shape) + q * q * (pair - depth - 2.0 * excess)) * norm * norm
        rate = hazard if in_tail else q * hazard * norm
        rate_slope = rate * (growth if in_tail else rate + density(depth, shape)[1])
        e = excess if in_tail else (depth + q * excess) * norm
        gap = excess - pair if in_tail else k_bulk - e + depth  # excess - pair excess, at the cut
        k_slope = 2.0 * rate * gap
        k_curvature = 2.0 * (rate_slope * gap + rate * rate * (2.0 * gap - e))

        # In the tail, z - cut = y / scale is taken out of h, where it would cancel.
        partials = (
            2.0 * u + (pair - 2.0 * excess if in_tail else z - k_bulk),
            (0.0 if in_tail else 1.0) - 2.0 * survival,
            2.0 * rate * u - k_slope + (1.0 if in_tail else 0.0),
            2.0 * f,
            -2.0 * rate * survival,
            2.0 * (rate_slope + rate * rate) * u - k_curvature,
        )
        return crps_derivatives(y if in_tail else 0.0, scale, z, cut, partials)

    return crps


def _log_score(law: Law) -> Loss:
    decay, tail, density = law.decay, law.tail, law.density

    @inlined
    def log_score(case: Case, shape: Any) -> Derivatives:
        y, location, scale = case.y, case.location, case.scale
        inverse = 1.0 / scale
        z, cut = (y - location) * inverse, -location * inverse
        depth, in_tail = abs(cut), cut > 0.0
        height, slope, curvature = density(abs(z), shape)
        weight, hazard, growth, _, _ = tail(depth, shape)
        q = weight * exp(-decay(0.0, depth, shape))
        fall = decay(cut, y * inverse, shape) if in_tail else decay(0.0, abs(z), shape)
        loss = fall + log(scale * (weight if in_tail else 1.0 - q) / height)
        rate = hazard if in_tail else q * hazard / (1.0 - q)
        rate_slope = rate * (growth if in_tail else rate + density(depth, shape)[1])
        partials = (loss, slope if z >= 0.0 else -slope, -rate, curvature, 0.0, -rate_slope)
        return log_derivatives(1.0, scale, z, cut, partials)

    return log_score


def _survival(law: Law) -> Loss:
    decay, tail = law.decay, law.tail

    @inlined
    def value(case: Case, shape: Any) -> Derivatives:
        x, location, scale = case.y, case.location, case.scale
        z, cut = (x - location) / scale, -location / scale
        weight = tail(abs(cut), shape)[0]
        norm = 1.0 / (weight if cut > 0.0 else 1.0 - weight * exp(-decay(0.0, abs(cut), shape)))
        fall = decay(cut, x / scale, shape) if cut > 0.0 else decay(0.0, abs(z), shape)
        outer = tail(abs(z), shape)[0] * exp(-fall) * norm
        return outer if z >= 0.0 else norm - outer, 0.0, 0.0, 0.0, 0.0, 0.0

    return value
