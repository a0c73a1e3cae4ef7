"""
Screening many series
=====================

Screen a thousand series, here and on a local Dask cluster.
"""

import numpy as np
import pandas as pd
from dask.distributed import Client
from matplotlib import pyplot

from sktime_cvm import screen

if __name__ == "__main__":
    values = np.random.default_rng(0).normal(size=(365, 1000))
    values[200:, :5] += 1
    sensors = pd.DataFrame(values, pd.date_range("2024", periods=365)).add_prefix(
        "sensor "
    )

    table = screen(sensors)
    print(table.query("reject")[["change_label", "pvalue", "qvalue"]])

    with Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ):
        print(
            "Same on Dask:",
            screen(
                sensors,
                backend="dask",
            ).equals(table),
        )

    ranked = table.sort_values("pvalue").assign(rank=np.arange(1, 1001))
    _, axes = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
    for reject, part in ranked.groupby("reject"):
        label = "changed" if reject else "no change found"
        axes.loglog(part["rank"], part["pvalue"], ".", label=label)
    axes.plot(
        ranked["rank"], 0.05 * ranked["rank"] / 1000, "k:", label="5% false discoveries"
    )
    axes.set(xlabel="sensor, by p-value", ylabel="p-value")
    axes.legend()
    pyplot.show()
