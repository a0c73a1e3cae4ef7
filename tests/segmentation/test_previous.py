"""``previous=``: a search beside the one before it."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sktime_cvm import CvMSegmenter, find_changes

N = 200
INDEXES = {
    "days": pd.date_range("2024", periods=N),
    "hours in a zone": pd.date_range(
        "2024-03-27", periods=N, freq="h", tz="Europe/Oslo"
    ),
    "months": pd.period_range("2000", periods=N, freq="M"),
    "weeks": pd.period_range("2000", periods=N, freq="W"),
    "versions": pd.Index([f"1.{i}" for i in range(N)]),
    "padded numbers": pd.Index([f"{i:05}" for i in range(N)]),
    "eight runs a day": pd.date_range("2024", periods=N // 8).repeat(8),
    "durations": pd.to_timedelta(np.arange(N), "min"),
    "years": pd.Index(np.arange(1800, 1800 + N)),
    "builds": pd.RangeIndex(5, 5 + N),
    "floats": pd.Index(np.arange(N) / 7),
    "commits": pd.Index([f"c{i * 7919 % 1000}" for i in range(N)]),
    "dates as text": pd.date_range("2024", periods=N).astype(str),
}


def history(*steps, seed=0, index="days"):
    x = 100 + np.random.default_rng(seed).normal(size=N)
    for row, size in steps:
        x[row:] += size
    return pd.Series(x, INDEXES[index], name="ms")


def through_csv(result):
    return pd.read_csv(io.StringIO(result.describe().to_csv()))


def statuses(result):
    table = result.describe()
    return dict(zip(table["change_point"], table["status"], strict=True))


def test_without_previous_all_is_new_and_nothing_withdrawn():
    result = find_changes(history((100, 8)))
    assert statuses(result) == {100: "new"} and result.withdrawn().empty
    assert "last search" not in result.summary()


@pytest.mark.parametrize("index", INDEXES)
def test_labels_match_after_a_trip_through_a_file_and_a_trimmed_start(index):
    y = history((20, 8), (80, 8), (150, -8), index=index)
    previous = through_csv(find_changes(y.iloc[:120]))
    given = previous.copy()
    result = CvMSegmenter().fit(y).find_changes(y.iloc[30:], previous=previous)
    assert statuses(result) == {50: "kept", 120: "new"} and result.withdrawn().empty
    assert result.summary().startswith("Since the last search: 1 new change, at ")
    assert_frame_equal(previous, given)


def test_an_array_matches_by_position_and_an_empty_table_is_fine():
    x, table, news = history((60, 8), (120, -8), seed=1).to_numpy(), None, []
    for n in range(50, N, 25):
        result = find_changes(x[:n], previous=table)
        table = through_csv(result)
        news += table["change_point"][table["status"] == "new"].tolist()
    assert news == [60, 120]


def test_a_table_of_text_with_a_blank_row_and_one_with_no_columns_are_read():
    y = history((100, 8))
    previous = find_changes(y).describe().astype(str).reindex([0, 1])
    assert statuses(find_changes(y, previous=previous)) == {100: "kept"}
    assert statuses(find_changes(y, previous=pd.DataFrame())) == {100: "new"}


def test_a_change_that_leaves_a_rolling_window_is_not_withdrawn():
    y = history((30, 8), (100, 8))
    table = find_changes(y).describe()
    for start in range(20, 34):
        result = find_changes(y[start:], previous=table)
        table = result.describe()
        assert result.withdrawn().empty and set(table["status"]) == {"kept"}
    assert len(table) == 1


def test_a_change_near_alpha_does_not_come_and_go():
    y, table, alone, news = history((100, 0.55), seed=12), None, [], 0
    for n in range(140, N, 3):
        alone.append(len(find_changes(y[:n]).change_points))
        result = find_changes(y[:n], previous=table)
        table = result.describe()
        news += (table["status"] == "new").sum()
        assert result.withdrawn().empty and (table["pvalue"] <= 0.05).all()
    assert np.count_nonzero(np.diff(alone)) >= 3 and news == len(table) == 1


@pytest.mark.parametrize(
    ("kind", "alter"),
    [
        ("level", lambda x, t: x + 0.9 * (t >= 0)),
        ("spread", lambda x, t: x * np.where(t >= 0, 2.2, 1)),
        ("slope", lambda x, t: x + 0.05 * np.abs(t)),
    ],
)
def test_a_change_that_is_not_found_again_keeps_its_kind_place_and_pvalue(kind, alter):
    x = alter(history().to_numpy() - 100, np.arange(N) - 100)
    previous = find_changes(x).describe()
    assert previous["kind"].tolist() == [kind]
    options = {"min_effect": 0.99}  # which hides it
    assert not len(find_changes(x, **options).change_points)
    result = find_changes(x, previous=previous, **options)
    (old,), (kept,) = previous.itertuples(), result.describe().itertuples()
    assert (kept.status, kept.kind, kept.change_point) == (
        "kept",
        kind,
        old.change_point,
    )
    assert (
        kept.pvalue >= old.pvalue * 0.999 and kept.low < kept.change_point < kept.high
    )
    assert kept.size == pytest.approx(old.size, rel=0.1)
    assert kind in result.summary() and result.plot()


def test_a_change_that_has_become_an_outlier_is_withdrawn():
    y = history((100, 15), (103, -15))
    previous = find_changes(y[:103], min_size=3).describe()
    result = find_changes(y, previous=previous)
    assert len(previous) == 1 and not len(result.change_points)
    assert_frame_equal(result.withdrawn(), previous)
    assert result.outliers()["start"].tolist() == [100]
    assert "1 withdrawn change, at 2024-04-10." in result.summary().splitlines()[0]


def test_a_fix_soon_after_a_regression_is_new():
    y = history((100, 8), (106, -8))
    result = find_changes(y, previous=find_changes(y[:106]).describe())
    assert statuses(result) == {100: "kept", 106: "new"}


def test_a_candidate_is_new_once_it_is_significant():
    y = history((100, 0.8), seed=11)
    previous = find_changes(y[:106], at=100).describe()
    assert previous["significant"].tolist() == [False]
    table = find_changes(y, at=100, previous=previous).describe()
    assert table[["significant", "status"]].to_numpy().tolist() == [[True, "new"]]


@pytest.mark.parametrize(
    "mark", [{"change_label": "2024-05-30"}, {"change_point": 150}]
)
def test_a_users_mark_is_tested_as_a_known_date(mark):
    y = history((50, 8), (150, 0.5), seed=12)
    found = find_changes(y)
    previous = pd.concat([through_csv(found), pd.DataFrame([mark])], ignore_index=True)
    assert found.change_points.tolist() == [50]
    assert statuses(find_changes(y, previous=previous)) == {50: "kept", 150: "kept"}
    result = find_changes(history((50, 8), seed=12), previous=previous)
    assert statuses(result) == {50: "kept"} and result.withdrawn().index.tolist() == [1]


def test_a_table_with_gaps_and_a_correlation():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    table.loc[100:, "a"] += 8
    table.loc[250:, "b"] = (table.loc[250:, "b"] + 3 * (table.loc[250:, "a"] - 8)) / 3.2
    table.loc[10:14] = np.nan
    first = find_changes(table[:380], nan_policy="omit")
    assert first.describe()["kind"].tolist() == ["level", "correlation"]
    result = find_changes(table, previous=through_csv(first), nan_policy="omit")
    assert list(statuses(result).values()) == ["kept", "kept"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            lambda t: t.drop(columns=["change_point", "change_label"]),
            "needs a column",
        ),
        (lambda t: t.assign(change_label="2031-01-01"), "past the end"),
        (lambda t: t.assign(change_label=None, change_point=None), "is missing"),
        (lambda t: t.assign(change_label="soon"), "cannot be placed"),
        (lambda t: t.assign(change_label=1899), "Row 0"),
        (lambda t: t.assign(change_label=None, change_point=2.5), "no position"),
        (lambda t: t.assign(pvalue=7), "its pvalue"),
        (lambda t: t.assign(pvalue="small"), "Row 0"),
        (lambda t: t.assign(column="cpu"), "its column is 'cpu'"),
        (lambda t: t.assign(median_after=3.0), "its median_after"),
    ],
)
def test_a_damaged_or_foreign_table_is_refused(damage, cause):
    y = history((100, 8))
    with pytest.raises(ValueError, match=f"{cause}.*Pass the describe"):
        find_changes(y, previous=damage(find_changes(y).describe()))


def test_what_is_no_table_is_refused_and_one_from_before_the_start_warns():
    y = history((50, 8))
    with pytest.raises(TypeError, match="read_csv"):
        find_changes(y, previous="changes.csv")
    with pytest.warns(UserWarning, match="trimmed off, or the table is from another"):
        find_changes(y[60:], previous=find_changes(y).describe())
