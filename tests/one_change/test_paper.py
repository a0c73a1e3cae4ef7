"""The file that follows the paper says what is true, and is what the test runs."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sktime_cvm import CvMChangePointDetector, cvm_test
from sktime_cvm._one_change import paper
from sktime_cvm._one_change.calibration import choice_of_law


def test_its_examples_are_true():
    outcome = doctest.testmod(paper)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("min_size", [1, 9])
def test_its_statistics_are_those_of_scipys_two_sample_test(rng, min_size):
    x = rng.normal(size=40) + 9 * (np.arange(40) >= 35)
    w = paper.w_profile(*paper.ranks(x))
    expected = {
        c: stats.cramervonmises_2samp(x[:c], x[c:], "asymptotic").statistic
        for c in range(2, 39)
    }
    assert w[2:39] == pytest.approx(list(expected.values()))
    assert paper.w_bar(w) == pytest.approx((w[1] + sum(expected.values()) + w[39]) / 39)
    best = max(
        (c for c in expected if min_size <= c <= 40 - min_size), key=expected.get
    )
    assert paper.c_hat(w, min_size) == best == (35 if min_size == 1 else 31)
    assert paper.w_max(w, min_size) == pytest.approx(expected[best])


@pytest.mark.parametrize(
    ("n", "options", "last_steps"),
    [
        (100, {}, "w_bar limit_law"),
        (99, {}, "w_bar bootstrap bootstrap_law"),
        (100, {"statistic": "max"}, "w_max bootstrap bootstrap_law"),
    ],
)
def test_the_test_and_the_detector_run_through_it(
    rng, monkeypatch, n, options, last_steps
):
    expected, called = ["ranks", "w_profile", "c_hat", *last_steps.split()], []

    def watch(name, step):
        return lambda *args: called.append(name) or step(*args)

    for name in expected:
        monkeypatch.setattr(paper, name, watch(name, getattr(paper, name)))
    x = rng.normal(size=n)
    for run in (
        lambda: cvm_test(x, **options),
        lambda: CvMChangePointDetector(**options).fit_predict(x),
    ):
        called.clear()
        monkeypatch.setattr(choice_of_law, "_simulated", {})
        run()
        assert called == expected


def test_the_places_that_it_points_to_exist():
    folder = Path(paper.__file__).parent
    roots = folder, folder.parent, Path(__file__).parents[2]
    named = set(re.findall(r"[\w/]+\.py", Path(paper.__file__).read_text("utf-8")))
    paths = [root / name for name in named for root in roots if (root / name).exists()]
    assert len(paths) == len(named) > 5
    sources = "".join(path.read_text("utf-8") for path in paths)
    for name in ("run_test", "spectrum", "limit_law", "_serial", "explained_law"):
        assert name in paper.__doc__ and f"def {name}(" in sources
