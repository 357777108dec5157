"""`Auto`: the best forecast that xemos can make, with nothing to choose.

`estimator` is the way in. `shared` and `local` are the two stages of a fit, and `forecasting`
applies it. docs/auto.md gives the reasons.
"""

from xemos.methods.auto.method import Auto

__all__ = ["Auto"]
