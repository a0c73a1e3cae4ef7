"""The detector for a live stream."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.change_detector import ChangeDetector, points_frame
from .._base.change_pipeline import ChangePipeline
from .._base.estimator_lock import EstimatorLock
from .._base.public_path import exported_from
from .._input.option_checks import Period, RandomState
from .live_stream import ALARM_COLUMNS, LiveStream
from .monitor_fit import open_stream
from .stream_plot import plot_stream
from .stream_storage import opened, stored
from .watching.fields import REFUSED
from .watching.sequential_ranks import advance_by

_NUMBERS = float, int


@exported_from("sktime_cvm")
class CvMMonitor(ChangeDetector):
    """An alarm on a live stream, at a false-alarm rate that holds for any distribution.

    Each new value is ranked among those before it. While nothing changes these ranks are
    independent and uniform, so one threshold serves all continuous data. The evidence is a
    Shiryaev-Roberts statistic, averaged over 16 changes of level and spread. Its threshold
    was set by simulation. Two further tests look at sizes, and ring for large jumps. After an
    alarm, the rows since the estimated change become the reference. A reference may itself
    hold changes, of which `fit` warns, or grow steadily.

    An update happens whole or not at all, and threads may share one monitor.

    Parameters
    ----------
    average_run_length : float, default=10_000
        The mean number of rows to a false alarm; at least 10.
    dependence : {"auto", "independent", "serial"}, default="auto"
        Whether to allow for the reference's autocorrelation: if it clearly has some,
        never, or always. The residuals of an autoregression are then monitored, allowing
        for skew and for clusters of volatility. If none fits, as with a rolling mean, only
        rows far enough apart to be independent are ranked.
    sp : int or duration, default=1
        The seasonal period: a number of steps of the reference's index, or with dates a
        duration such as ``"1D"``. Each value is ranked among those of its own phase.
        Phases come from the timestamps, so absent rows and clock changes do not shift them.
    max_history : int, default=100_000
        The most rows that are remembered; at least 100, and 10 for each phase. The
        default is raised to that for a long season.
    nan_policy : {"raise", "omit"}, default="raise"
        ``"omit"`` skips rows with a missing value. They keep their positions.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the jitter that makes each rank exactly uniform.
    direction : {"both", "up", "down"}, default="both"
        Raise alarms only for rises, or only for falls, of the level and of the spread, at
        the same run length. A change the other way becomes the reference, with no alarm.
    min_change : float, str or None, default=None
        The least change of level or spread that raises an alarm: a number in the data's
        units, or a share of the level such as ``"5%"``. Smaller ones become the reference
        silently, and raise one alarm when they clearly add up to more.
    covariates : name, list of names or None, default=None
        The columns that explain the others, or their positions in an array. What a linear
        fit leaves is monitored. The fit starts from the reference, and later rows refine it.
    exposure : name or None, default=None
        The column that holds the others' denominators, such as the requests behind a count
        of errors. Rates are then monitored, allowing for overdispersion.

    Attributes
    ----------
    threshold_ : float
        The evidence at which an alarm is raised.

    References
    ----------
    Shiryaev, A. N. (1963). On optimum methods in quickest detection problems. Theory of
    Probability and Its Applications.

    Roberts, S. W. (1966). A comparison of some control chart procedures. Technometrics.

    Vovk, V. (2021). Testing randomness online. Statistical Science.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cvm import CvMMonitor
    >>> x = np.random.default_rng(0).normal(size=500) + 5 * (np.arange(500) >= 400)
    >>> monitor = CvMMonitor().fit(x[:300])
    >>> monitor.update_predict(x[300:])["ilocs"].tolist()
    [102]
    >>> monitor.alarms_[["alarm", "change_point", "kind", "direction"]]
       alarm  change_point   kind direction
    0    402           400  level        up
    """

    _is_fitted: bool
    _is_monitor = True
    _Pipeline = ChangePipeline  # where pickles look for it

    _tags = {
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        average_run_length: float = 10_000,
        dependence: str = "auto",
        sp: Period = 1,
        max_history: int = 100_000,
        nan_policy: str = "raise",
        random_state: RandomState = 0,
        direction: str = "both",
        min_change: float | str | None = None,
        covariates: Any = None,
        exposure: Any = None,
    ) -> None:
        self.average_run_length = average_run_length
        self.dependence = dependence
        self.sp = sp
        self.max_history = max_history
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.direction = direction
        self.min_change = min_change
        self.covariates = covariates
        self.exposure = exposure
        self._lock = EstimatorLock()
        self._live: LiveStream | None = None
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start the stream afresh, with ``X`` as its reference. ``y`` is ignored."""
        self._start(X, is_replay=False)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Start afresh a stream that begins with ``X``, and give the rows of its alarms.

        The first 20 rows, or two cycles, are the reference. The noise is learned from the
        first 2,000, net of their changes. `update` carries on after the last row.
        """
        return points_frame(self._start(X, is_replay=True))

    def _start(self, X: Any, is_replay: bool) -> list[int]:
        live, threshold, rang = open_stream(X, self, is_replay)
        with self._lock:  # in one step, which no interrupt can split
            self.__dict__.update(_live=live, threshold_=threshold)
            self._is_fitted = True
        return rang

    def _caught_up(self) -> LiveStream:
        """Whatever reads the state gets it here, under the lock."""
        self.check_is_fitted()
        assert self._live
        self._live.catch_up(self.threshold_)
        return self._live

    def _position(self) -> int:
        """How many rows the stream has had."""
        with self._lock:
            return self._caught_up().position

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the next rows. ``"ilocs"`` are those of them that raised an alarm."""
        with self._lock:
            live = self._caught_up()
            chunk = live.schema.read(X, self.nan_policy)
            return points_frame(live.take(chunk, self.threshold_))

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next rows. Any alarms go to ``alarms_``."""
        self.update_predict(X)
        return self

    def observe(self, value: Any, time: Any = None) -> bool:
        """Take one row: a number, or one for each column. True if it raised an alarm.

        The cells of a dict, a Series or a namedtuple are matched by name. ``time`` is
        the row's timestamp, which gives it its phase and its label. Without one, the row
        is taken to come one time step after the last, and the call is much faster.
        """
        with self._lock:
            live = self._live
            if (  # a bare number goes straight to the ranks
                live is not None
                and live.takes_floats
                and time is None
                and isinstance(value, _NUMBERS)
                and -9e15 < value < 9e15  # floats hold every integer up to 2⁵³
                and live.undo is None
            ):
                outcome = advance_by(float(value), self.threshold_, *live.arguments)
                # A row at which `advance` stopped is finished by `catch_up`.
                if outcome != REFUSED:
                    return outcome > 0 and live.catch_up(self.threshold_)
            return self._caught_up().take_row(
                value, time, self.nan_policy, self.threshold_
            )

    def _rehearse(self, X: Any) -> tuple[pd.Index, np.ndarray, list[int]]:
        """The index of ``X``, the evidence at each row and the rows that ring."""
        with self._lock:
            live = self._caught_up()
            chunk = live.schema.read(X, self.nan_policy)
            return chunk.index, *live.rehearse(chunk, self.threshold_)

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms that ``X`` would raise if it came next. Nothing is stored."""
        return points_frame(self._rehearse(X)[2])

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The evidence of the ranks at each row, if ``X`` came next.

        An alarm is raised at ``threshold_``. Separate tests for
        large jumps can raise one below it, and ``min_change`` can hold one back.
        """
        index, evidence, _ = self._rehearse(X)
        return pd.DataFrame({"score": evidence}, index=index)

    @property
    def alarms_(self) -> pd.DataFrame:
        """One row an alarm since `fit`, up to the last ``max_history``.

        ``alarm`` and ``change_point`` are positions in the stream, which starts with the
        reference; ``alarm_label`` and ``change_label`` their index labels; ``kind`` is
        ``"level"``, ``"spread"`` or ``"slope"``; ``column`` the one that changed; and
        ``direction`` is ``"up"`` or ``"down"``. ``median_before`` is that of up to 1,000 rows
        since the change before, and ``median_after`` that of the rows from the change to the
        alarm. Both are net of season and covariates, and with ``exposure`` they are rates.

        The kind is ``"slope"`` when a climb or a decline slows down or ends. ``direction``
        is then that of the slope, so ``"down"`` at the end of a climb. For the other kinds,
        the medians are also net of any trend.

        A stream with unordered categories has one more column, ``category``. Its alarms of
        the kind ``"share"`` have that category's shares in place of the medians.
        """
        with self._lock:
            live = self._caught_up()
            alarms = list(live.alarms)
        columns = ALARM_COLUMNS + ["category"] * bool(live.schema.categories)
        return pd.DataFrame(alarms, columns=columns).astype(
            dict.fromkeys(columns[:2], np.int64)
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the remembered rows and their alarms, above the evidence and the threshold.

        Needs the extra ``plot``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a list of them, optional
            One axes takes the column with the most alarms. Of several, the last takes the
            evidence.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with self._lock:
            return plot_stream(self._caught_up(), self.threshold_, ax)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = vars(self) | (stored(self._caught_up()) if self._is_fitted else {})
        return {name: state[name] for name in state if name not in ("_lock", "_live")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        live = opened(state) if "_stream" in state else None
        super().__setstate__(state | {"_lock": EstimatorLock(), "_live": live})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {"max_history": 1000},
            {
                "average_run_length": 20,
                "dependence": "serial",
                "sp": 2,
                "max_history": 100,
            },
        ]
