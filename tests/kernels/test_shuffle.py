import numpy as np
from scipy import stats

from sktime_cvm._kernels.shuffle import Plan, draw_orders


def test_random_orders_are_uniform():
    orders = draw_orders(np.arange(4, dtype=np.int32), Plan(0, 1), 0, 12_000)
    counts = np.unique(orders @ [1, 4, 16, 64], return_counts=True)[1]
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 1e-3
