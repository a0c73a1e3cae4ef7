"""Checks of single arguments. Each error names the argument, the rule and the value."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

RandomState = int | np.random.Generator | np.random.RandomState | None


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    return is_real(value) and isinstance(value, numbers.Integral)


def check_choice(name: str, value: Any, allowed: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        choices = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    if not (is_real(value) and 0 < value < 1):
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1; got {value!r}."
        )


def check_integer(name: str, value: Any, minimum: int = 1) -> None:
    if not (is_integer(value) and value >= minimum):
        raise ValueError(
            f"{name} must be an integer of at least {minimum}; got {value!r}."
        )


def check_n_jobs(value: Any) -> None:
    if value is not None and not (is_integer(value) and value != 0):
        raise ValueError(
            "n_jobs must be a non-zero integer (-1 for all cores) or None; "
            f"got {value!r}."
        )


def draw_seed(random_state: RandomState) -> int:
    """The 63-bit seed that stands for ``random_state`` from here on."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    if is_integer(random_state) and random_state >= 0:
        return int(random_state) % 2**63
    raise ValueError(
        "random_state must be a non-negative integer, a NumPy Generator or None; "
        f"got {random_state!r}."
    )
