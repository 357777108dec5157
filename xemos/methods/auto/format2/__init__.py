"""The reader of Auto's models of format 2. It predicts as the release that saved them did.

Such a model has parts that today's lacks, so it cannot be migrated. Nothing here fits, and nothing
here is meant to change: tests/files/test_saved_formats.py holds it to the recorded forecasts.
"""

from xemos.methods.auto.format2.estimator import Format2Estimator

__all__ = ["Format2Estimator"]
