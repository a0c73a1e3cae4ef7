import copy
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktime_cvm import (
    CvMChangePointDetector,
    CvMSegmenter,
    MeanChangePointDetector,
    cvm_profile,
    cvm_test,
)

_rng = np.random.default_rng(3)
CLEAN = np.append(_rng.integers(0, 5, 70), _rng.integers(4, 9, 50))
N = len(CLEAN)
DAYS = pd.date_range("2024-03-01", periods=N)
DETECTORS = [CvMChangePointDetector, MeanChangePointDetector, CvMSegmenter]


def read_only(x):
    x = x.astype(float)
    x.flags.writeable = False
    return x


FORMS = {
    "list": CLEAN.tolist(),
    "tuple": tuple(CLEAN / 2),
    "column": CLEAN[:, None],
    "frame": pd.DataFrame({"a": CLEAN}),
    "pandas index": pd.Index(CLEAN),
    "read-only": read_only(CLEAN),
    "strided": np.repeat(CLEAN[::-1], 2).astype(float)[::-2],
    "big-endian": CLEAN.astype(">f8"),
    **{
        name: CLEAN.astype(name)
        for name in ("float16", "float32", "longdouble", "int8", "uint8")
    },
    "beyond 2**53": CLEAN + 2**62,
    "across 2**63": CLEAN.astype(np.uint64) + np.uint64(2**63 - 4),
    "list across 2**63": [int(v) + 2**63 - 4 for v in CLEAN],
    "beyond 2**64": [int(v) + 10**25 for v in CLEAN],
    "nullable integers": pd.Series(CLEAN + 2**62, dtype="Int64"),
    "nullable floats": pd.Series(CLEAN, dtype="Float64"),
    "sparse": pd.Series(CLEAN, dtype=pd.SparseDtype(int, 0)),
    "objects": pd.Series([int(v) if v % 2 else float(v) for v in CLEAN], dtype=object),
    "decimals": [Decimal(int(v)) / 10 for v in CLEAN],
    "fractions": [Fraction(int(v), 3) for v in CLEAN],
    "timedeltas": pd.Series(pd.to_timedelta(CLEAN, unit="h")),
    "timedelta objects": list(pd.to_timedelta(CLEAN, unit="h").to_pytimedelta()),
    "nothing masked": np.ma.masked_array(CLEAN),
    **{
        name: pd.Series(CLEAN, index)
        for name, index in {
            "years": range(1900, 1900 + N),
            "integers with gaps": np.arange(N) ** 2,
            "dates": DAYS,
            "time zone": DAYS.tz_localize("Europe/Oslo"),
            "dates with gaps": DAYS + pd.to_timedelta(np.arange(N) // 7, unit="D"),
            "repeated dates": DAYS[np.arange(N) // 2],
            "date objects": DAYS.date,
            "periods": pd.period_range("2000-01", periods=N, freq="M"),
            "elapsed time": DAYS - DAYS[0],
            "names": [f"lot {i}" for i in range(N)],
        }.items()
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", DETECTORS)
def test_every_form_gives_the_clean_answer_and_stays_untouched(kind, form):
    x, before = FORMS[form], copy.deepcopy(FORMS[form])
    detector = kind().fit(x)
    assert detector.predict(x)["ilocs"].tolist() == [70]
    scores = detector.transform_scores(x)
    np.testing.assert_allclose(
        scores, kind().fit(CLEAN).transform_scores(CLEAN), atol=1e-9
    )
    labelled = isinstance(x, pd.Series | pd.DataFrame)
    assert scores.index.equals(x.index if labelled else pd.RangeIndex(N))
    assert_array_equal(np.asarray(x), np.asarray(before))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_can_be_summarised_and_drawn(form):
    result = cvm_test(FORMS[form])
    assert result.pvalue == cvm_test(CLEAN).pvalue
    assert "position 70" in result.summary()
    result.plot().canvas.draw()


def test_ordered_categories_are_ranked_by_their_order():
    grades = pd.Categorical.from_codes(CLEAN, list("zyxwvutsr"), ordered=True)
    result = cvm_test(pd.Series(grades))
    assert_array_equal(result.profile, cvm_profile(CLEAN))
    assert (
        result.effect()["median_before"].item()
        == grades.categories[np.sort(CLEAN[:70])[34]]
    )
    assert result.plot().axes[0].get_yticklabels()[0].get_text() == "z"


def test_booleans_and_infinities():
    for flags in (
        CLEAN > 4,
        pd.Series(CLEAN > 4, dtype="boolean"),
        (CLEAN > 4).astype(object),
    ):
        assert_array_equal(cvm_profile(flags), cvm_profile((CLEAN > 4) * 1.0))
    extremes = np.select([CLEAN == 0, CLEAN == 8], [-np.inf, np.inf], CLEAN)
    assert_array_equal(cvm_profile(extremes), cvm_profile(CLEAN))
    assert "position 70" in cvm_test(extremes).summary()


@pytest.mark.parametrize(
    "options", [{}, {"statistic": "max"}, {"dependence": "serial"}]
)
@pytest.mark.parametrize("x", [[7] * 20, np.zeros((200, 3)), [np.inf] * 150])
def test_constant_series_has_no_change(x, options):
    result = cvm_test(x, **options)
    assert (result.pvalue, result.reject, result.statistic) == (1, False, 0)
    assert tuple(result.confidence_interval()) == (1, len(x) - 1)
    assert CvMSegmenter().fit_predict(x).empty


GAPS = np.isin(np.arange(N), [0, 5, 70, 71, N - 1])
HOLED = {
    "nan": np.where(GAPS, np.nan, CLEAN),
    "none": [None if gap else value for gap, value in zip(GAPS, CLEAN, strict=True)],
    "pd.NA": pd.Series(CLEAN + 2**62, dtype="Int64").mask(GAPS),
    "masked": np.ma.masked_array(CLEAN, GAPS),
    "NaT": pd.Series(pd.to_timedelta(CLEAN, unit="s")).mask(GAPS),
    "category": pd.Categorical.from_codes(
        np.where(GAPS, -1, CLEAN), range(9), ordered=True
    ),
}


@pytest.mark.parametrize("form", HOLED)
def test_missing_values_raise_or_are_skipped(form):
    with pytest.raises(
        ValueError, match="5 missing values, the first at position 0.*'omit'"
    ):
        cvm_test(HOLED[form])
    result, compact = cvm_test(HOLED[form], nan_policy="omit"), cvm_test(CLEAN[~GAPS])
    assert result.pvalue == compact.pvalue
    assert result.change_point == result.profile.argmax() == 72
    assert_array_equal(result.profile[~GAPS], compact.profile)
    assert len(result.profile) == N and result.profile[0] == 0
    assert result.confidence_interval().low <= 70  # the change may be in the gap
    found = CvMSegmenter(nan_policy="omit").fit(HOLED[form]).describe(HOLED[form])
    assert found["change_point"].tolist() == [72]


PANEL = pd.DataFrame(
    {"a": CLEAN}, pd.MultiIndex.from_product([["p", "q"], range(N // 2)])
)
BAD = {
    "text.*to_numeric": [
        ["1.5", "2"] * 10,
        pd.Series(["a", "b"] * 10),
        [1, 2, "n/a"] * 7,
    ],
    "complex": [CLEAN + 1j, (CLEAN + 1j).astype(object)],
    "dates.*set_index": [
        DAYS,
        pd.Series(DAYS.tz_localize("UTC")),
        pd.Series(DAYS.to_period()),
    ],
    "Too few observations": [[], [1.0], pd.DataFrame({"a": []})],
    "transpose": [CLEAN[None, :]],
    "panel.*screen": [PANEL, np.ones((3, 1, 20)), [PANEL["a"]] * 2, [[1, 2], [3]]],
    "newest first.*sort_index": [
        pd.Series(CLEAN, index[::-1])
        for index in (
            DAYS,
            DAYS.to_period(),
            DAYS.date,
            DAYS.astype(str),
            pd.RangeIndex(N),
        )
    ],
    "out of order.*position 1 ": [pd.Series(CLEAN, np.roll(DAYS, 1))],
    "missing labels": [pd.Series(CLEAN, DAYS.where(~GAPS))],
    "in time order": [3.0, {1, 2, 3}, None, "data.csv"],
    "at most 200,000,000": [np.broadcast_to(1.0, 200_000_001)],
    "no columns": [np.empty((20, 0))],
}


@pytest.mark.parametrize(
    ("message", "x"), [(m, x) for m, forms in BAD.items() for x in forms]
)
def test_bad_input_names_its_cause(message, x):
    for call in (cvm_test, cvm_profile, *(kind().fit for kind in DETECTORS)):
        with pytest.raises((ValueError, TypeError), match=message):
            call(x)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("alpha", bad) for bad in (0, 1, 5, "0.05", np.nan, None)],
        *[("n_resamples", bad) for bad in (0, 9.5, True)],
        *[("random_state", bad) for bad in (-1, 0.5, "seed")],
        ("statistic", "median"),
        ("calibration", "exact"),
        ("min_size", 0),
        ("min_size", 61),
        ("weight", None),
        ("dependence", "auto"),
        ("nan_policy", "propagate"),
        ("transform_output", "scores"),
        ("n_jobs", 0),
        ("verbose", "yes"),
    ],
)
def test_bad_option_is_named_with_its_value(name, value):
    with pytest.raises(ValueError, match=f"{name}.*{value}"):
        CvMChangePointDetector(**{name: value}).fit(CLEAN)


def test_maximum_has_no_limit_law():
    with pytest.raises(ValueError, match="no limit law.*calibration='bootstrap'"):
        cvm_test(CLEAN, statistic="max", calibration="asymptotic")


def test_result_is_safe_from_later_changes_to_the_input():
    x = CLEAN.astype(float)
    result = cvm_test(x)
    x[:] = 0
    assert result.summary() == cvm_test(CLEAN).summary()
