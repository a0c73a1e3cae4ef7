"""Everything that the manual and the examples show, run."""

import doctest
import inspect
import runpy
import sys
from pathlib import Path

import pytest

import sktime_cvm
import sktime_cvm.forecasting

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (
        sktime_cvm,
        sktime_cvm.datasets,
        sktime_cvm.forecasting,
        sktime_cvm.model_selection,
        sktime_cvm.power,
    )
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
TEXTS = {
    **{
        page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
        for page in PAGES
    },
    **{name: inspect.getdoc(member) or "" for name, member in PUBLIC.items()},
}
EXAMPLES = {
    "quickstart": ["position 28 (1899)", "1.295993"],
    "segmentation": ["1983-02: level -20%", "a season of 12", "slope from"],
    "benchmark_history": [
        "10 Mar. Tonight",
        "2 changes found",
        "1 outlier, at 2025-03-10",
    ],
    "change_size": ["1983-02: level -17%", "effect of petrol_price and distance"],
    "pipelines": ["Detrender [100, 200]", "Imputer [100, 200]", "Interval(100, 200"],
    "sktime_searches": ["MovingWindow: [100, 200]", "Segmentation: [100, 200]"],
    "grid_search": ["{'min_size': 5} 1.0"],
    "many_series": ["sensor 4", "Same on Dask: True"],
    "fleets": ["store 3 changed on 2025-04-11", "pixels with no data: 6"],
    "known_date": ["at the release: True", "by a search: False"],
    "forecasting": ["smallest error: LevelShiftRemover"],
    "classification": ["accuracy: 1.0"],
    "trend_and_season": ["2025-05-11  level", "slope", "periods: [7]"],
    "kinds_of_change": ["correlation  (left, right)", "dynamics  vibration", "status"],
    "model_errors": ["the level went up at 70", "the spread went up at 1098"],
    "service_latency": ["holds changes, the last at position 96", "2025-03-23"],
    "planning": ["80%: 520"],
    "autocorrelation": ["no change: plain True, serial False", "serial True"],
    "reproduce_paper": ["\n0 of 252 cells"],
}


@pytest.mark.parametrize(
    "name", [name for name, text in TEXTS.items() if ">>>" in text]
)
def test_shown_output_is_true(name):
    example = doctest.DocTestParser().get_doctest(TEXTS[name], {}, name, name, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_reference_and_example_list_are_complete():
    assert {
        line[4:] for line in TEXTS["docs/api.md"].splitlines() if line[:4] == "   ~"
    } == set(PUBLIC)
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {
        *EXAMPLES,
        "paper_values",
    }


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path, monkeypatch, capsys):
    script = ROOT / "examples" / f"{name}.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [name, "--runs", "400"])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert [text for text in EXAMPLES[name] if text not in printed] == []
    pictures = script.read_text(encoding="utf-8").count("savefig")
    assert len(list(tmp_path.glob("*.png"))) == pictures
