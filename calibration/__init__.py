"""Fit a material to measured curves; docs/calibration.md describes the input and the method."""

from dielast.calibration.fit import Calibration, Search, calibrate
from dielast.calibration.output import write_calibration

__all__ = ["Calibration", "Search", "calibrate", "write_calibration"]
