"""All of sktime's checks on the forecasting classes, which take too long for the tests."""

import warnings

from sktime.utils.estimator_checks import check_estimator

from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster

if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        for estimator in (SinceLastChangeForecaster, LevelShiftRemover):
            check_estimator(estimator, raise_exceptions=True)
