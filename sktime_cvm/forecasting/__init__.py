"""Forecast a series that has changed, with an sktime forecaster and change detector."""

from ._level_shift_remover import LevelShiftRemover
from ._since_last_change import SinceLastChangeForecaster

__all__ = ["LevelShiftRemover", "SinceLastChangeForecaster"]
