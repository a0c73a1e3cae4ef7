"""A public class shows its source, and is stored under its public path."""

import inspect
import pickle
import zipfile

import pytest
from sktime.base import load

import sktime_cvm
import sktime_cvm.forecasting

CLASSES = [
    pytest.param(module.__name__, member, id=name)
    for module in (
        sktime_cvm,
        sktime_cvm.forecasting,
        sktime_cvm.model_selection,
        sktime_cvm.power,
    )
    for name in module.__all__
    if inspect.isclass(member := getattr(module, name))
]


@pytest.mark.parametrize(("module", "cls"), CLASSES)
def test_source_is_found_and_pickles_hold_the_public_path(module, cls):
    lines = inspect.getsourcelines(cls)[0]
    header = next(line for line in lines if not line.startswith("@"))
    assert header.startswith(f"class {cls.__name__}")
    assert cls.__doc__.splitlines()[0] in "".join(lines)
    assert cls.__module__ == module
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        stored = pickle.dumps(cls, protocol)
        assert module.encode() in stored and b"._" not in stored
        assert pickle.loads(stored) is cls


@pytest.mark.parametrize("serialization_format", ["pickle", "cloudpickle"])
def test_saved_files_hold_the_public_path(nile, tmp_path, serialization_format):
    detector = sktime_cvm.CvMChangePointDetector().fit(nile)
    detector.save(tmp_path / "saved", serialization_format).close()
    with zipfile.ZipFile(tmp_path / "saved.zip") as saved:
        for part in map(saved.read, ("_metadata", "_obj")):
            assert b"sktime_cvm" in part and b"sktime_cvm._" not in part
    assert load(tmp_path / "saved.zip").predict(nile)["ilocs"].tolist() == [28]
