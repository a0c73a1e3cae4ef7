"""Screen a thousand series, here and on a local Dask cluster."""

import numpy as np
import pandas as pd
from dask.distributed import Client

from sktime_cvm import screen

if __name__ == "__main__":
    values = np.random.default_rng(0).normal(size=(365, 1000))
    values[200:, :5] += 1
    sensors = pd.DataFrame(values, pd.date_range("2024", periods=365)).add_prefix(
        "sensor "
    )

    table = screen(sensors)
    print(table.query("reject")[["change_label", "pvalue", "qvalue"]])

    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None):
        print(
            "Same on Dask:", screen(sensors, backend="dask", verbose=True).equals(table)
        )
