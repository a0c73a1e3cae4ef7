"""Input that cannot be read gets an error which names the cause and the way out."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sktime_cvm import cvm_test, find_changes, screen

X = np.sin(np.arange(40.0) ** 2)
TABLE = pd.DataFrame({"y": X, "x": X[::-1] + 2})
ONE_ROW = np.where(np.arange(40) == 3, 1.0, 0.0)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ({"a": X}, {}, r"Got a dict\. Pass pd\.Series"),
        (sparse.csr_matrix(X), {}, "toarray"),
        (TABLE.to_records(), {}, "structured array"),
        (["1;2", "3;4"], {}, "sep=';'"),
        (X[None], {}, "at least 2; got 1. Rows are time points: transpose it"),
        (X[:7], {"sp": 4}, "sp=4 needs two cycles.* 8; got 7"),
        (X, {"min_size": 21}, "min_size=21 needs at least 42; got 40.* lower min_size"),
        (X[:9], {"dependence": "serial"}, "at least 10; got 9.*'independent'"),
        (X, {"changes_in": "dynamics"}, "'dynamics' needs at least 64; got 40"),
        ([1, np.nan, np.nan], {"nan_policy": "omit"}, "at least 2; got 1. Fill in"),
        (TABLE[:3], {"covariates": "x"}, "1 covariate and a level need at least 4"),
        (np.c_[ONE_ROW, ONE_ROW], {"exposure": 1}, "exposure above 0.* 2; got 1"),
        (TABLE[["y", "x", "x"]], {"covariates": "x"}, "2 columns are called that"),
        (TABLE.astype({"y": "category"}), {"covariates": "x"}, "holds categories"),
    ],
)
def test_one_series(x, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cvm_test(x, **options)


def test_a_groupby_is_not_read_as_series():
    with pytest.raises(TypeError, match=r"dict\(list\(grouped\)\)"):
        screen(TABLE.groupby(np.arange(40) % 2))


def test_a_known_date_needs_numbers():
    with pytest.raises(ValueError, match=r"Use cvm_test\(x, at="):
        find_changes(pd.Categorical(X > 0), at=20)
