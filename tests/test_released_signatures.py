"""Every call that a release allowed is still allowed. Run this file to add a release."""

import inspect
import json
from pathlib import Path

import pytest

import sktime_cvm
import sktime_cvm.forecasting

STORED = Path(__file__).parent / "stored"
MODULES = (
    sktime_cvm,
    sktime_cvm.datasets,
    sktime_cvm.forecasting,
    sktime_cvm.model_selection,
    sktime_cvm.power,
)


def parameters(member):
    """Name, kind and default of each parameter; None for what is not called."""
    if not (inspect.isfunction(member) or inspect.ismethod(member)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(member).parameters.values()
    ]


def public_signatures():
    found = {}
    for module in MODULES:
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(member)
            for kind in getattr(member, "__mro__", ()):
                if not kind.__module__.startswith("sktime_cvm"):
                    continue
                for own in [*vars(kind), *vars(kind).get("__annotations__", ())]:
                    # A result is made by the library alone.
                    made = own in ("__init__", "__new__") and not name.endswith(
                        "Result"
                    )
                    if made or own == "__call__" or not own.startswith("_"):
                        found[f"{path}.{own}"] = parameters(getattr(member, own, None))
    return found


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*.json")), ids=lambda path: path.stem
)
def test_released_calls_still_work(path):
    current = public_signatures()
    for name, released in json.loads(path.read_text(encoding="utf-8")).items():
        assert name in current
        if released is not None:
            # A new parameter may go before **options, which takes only keywords.
            old, new = (
                [p for p in listed if p[1] != "VAR_KEYWORD"]
                for listed in (released, current[name])
            )
            assert new[: len(old)] == old, name
            assert all(default for *_, default in new[len(old) :]), name
            assert len(current[name]) - len(new) >= len(released) - len(old), name


if __name__ == "__main__":
    lines = (
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in public_signatures().items()
    )
    with (STORED / f"{sktime_cvm.__version__}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
