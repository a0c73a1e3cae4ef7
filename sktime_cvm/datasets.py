"""Example data."""

from pathlib import Path

import pandas as pd

__all__ = ["load_nile", "load_seatbelts"]

_FOLDER = Path(__file__).parent / "_data"


def load_nile() -> pd.Series:
    """Annual flow of the Nile at Aswan, 1871 to 1970, in 10⁸ m³.

    The values are in the public domain.

    Returns
    -------
    pandas.Series
        100 values, indexed by year.

    References
    ----------
    Cobb, G. W. (1978). The problem of the Nile: conditional solution to a changepoint
    problem. Biometrika.

    Examples
    --------
    >>> from sktime_cvm.datasets import load_nile
    >>> load_nile().loc[1897:1900].tolist()
    [1030.0, 1100.0, 774.0, 840.0]
    """
    flow = pd.read_csv(_FOLDER / "nile.csv", dtype=float)["flow"]
    return flow.set_axis(pd.RangeIndex(1871, 1971, name="year"))


def load_seatbelts() -> pd.DataFrame:
    """Car drivers killed or seriously injured in Great Britain, by month from 1969 to 1984.

    Front seat belts became compulsory on 31 January 1983. The figures are official road
    statistics, as Harvey and Durbin published them and R's ``Seatbelts`` holds them.

    Returns
    -------
    pandas.DataFrame
        192 rows, indexed by month: ``drivers``; an index of the ``distance`` driven; and
        the real ``petrol_price``, rounded to four decimals.

    References
    ----------
    Harvey, A. C. and Durbin, J. (1986). The effects of seat belt legislation on British road
    casualties: a case study in structural time series modelling. Journal of the Royal
    Statistical Society A.

    Examples
    --------
    >>> from sktime_cvm.datasets import load_seatbelts
    >>> load_seatbelts().loc["1982-12":"1983-02", "drivers"].tolist()
    [2079.0, 1494.0, 1057.0]
    """
    table = pd.read_csv(_FOLDER / "seatbelts.csv", index_col="month").astype(float)
    return table.set_axis(pd.PeriodIndex(table.index, freq="M"))
