"""Steps and bends under a given model: the likeliest in a stretch, and its penalty."""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ..background.state_space import (
    BEND,
    BEND_PRECISION,
    SHARED_PRECISION,
    STEP,
    STEP_PRECISION,
    Model,
    Series,
    shock_scores,
)
from ..knobs import K

STEP_ONLY, BEND_ONLY, BOTH = range(3)


class Intervention(NamedTuple):
    """A step, a bend or both, just before ``row``."""

    row: int
    step: float = 0.0
    bend: float = 0.0
    gain: float = 0.0  # twice the log likelihood ratio, between its neighbours
    width: float = 1.0  # the number of rows over which its likelihood is spread

    def place_penalty(self, rows_each: float) -> float:
        """-2 log of the prior chance of a change about here, with one in ``rows_each``."""
        both = bool(self.step and self.bend)
        return (
            2 * math.log(max(rows_each / self.width, 1))
            + K.change
            + K.both * both
            + K.bend * bool(self.bend)
        )

    def penalty(self, rows_each: float) -> float:
        """With Occam's factor for each size, whose prior variance is its own square."""
        sizes = 1 + bool(self.step and self.bend)
        return self.place_penalty(rows_each) + sizes * (
            1 + math.log1p(self.gain / sizes)
        )


@kernel
def _profiles(scores: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's gain for each kind; and each kind's likeliest `Intervention`, as a row."""
    n = scores.shape[1]
    gains, best = np.zeros((3, n)), np.zeros((3, 5))
    for t in range(side, n - side + 1):
        step, bend = scores[STEP, t], scores[BEND, t]
        of_step, of_bend = scores[STEP_PRECISION, t], scores[BEND_PRECISION, t]
        shared = scores[SHARED_PRECISION, t]
        det = of_step * of_bend - shared * shared
        for kind in range(3):
            if kind == STEP_ONLY and of_step > 0:
                jump, turn = step / of_step, 0.0
            elif kind == BEND_ONLY and of_bend > 0:
                jump, turn = 0.0, bend / of_bend
            elif kind == BOTH and det > 1e-6 * abs(of_step * of_bend):
                jump = (of_bend * step - shared * bend) / det
                turn = (of_step * bend - shared * step) / det
            else:
                continue
            gains[kind, t] = gain = jump * step + turn * bend
            if gain > best[kind, 3]:
                best[kind, 0], best[kind, 1], best[kind, 2], best[kind, 3] = (
                    t,
                    jump,
                    turn,
                    gain,
                )
    for kind in range(3):
        for t in range(side, n - side + 1):
            if gains[kind, t] > best[kind, 3] - 10:
                best[kind, 4] += math.exp((gains[kind, t] - best[kind, 3]) / 2)
    return gains, best


def profiles(
    series: Series, model: Model, start: int, stop: int, min_size: int
) -> tuple[np.ndarray, list[Intervention | None]]:
    """For a step, a bend and both in a stretch: the gain at each row, and the likeliest.

    The stretch has a level of its own, and a slope of its own if the model has any.
    """
    values, times, scale, _ = series.between(start, stop)
    chord = (values[-1] - values[0]) / (times[-1] - times[0])
    diffuse = np.array([[0.0], [1e6 * (chord**2 + sum(model[1:4]) * scale[0] ** 2)]])
    scores = shock_scores(values, times, scale, diffuse, np.array(model))
    gains, best = _profiles(scores, max(min_size, 1 + int(model.sloped)))
    return gains, [
        Intervention(start + int(row), *rest) if row else None
        for row, *rest in best.tolist()
    ]
