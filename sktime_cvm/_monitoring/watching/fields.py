"""The named fields of a stream's state.

`Counters` and `Column` are C structures. Python and the kernels share their memory, and both
write ``column.onset``. NumPy's records would do, but take a microsecond for each field read.
"""

import ctypes
from ctypes import c_bool, c_double, c_int64

import numpy as np

MOST_LAGS = 8


class Counters(ctypes.Structure):
    """What all the columns of a stream share."""

    __slots__ = ()
    _fields_ = [
        ("position", c_int64),  # the rows so far
        ("usable", c_int64),  # those that were not skipped
        ("absent", c_int64),  # the time steps that had no row
        ("oldest", c_int64),  # no sample holds an earlier usable row
        ("period", c_int64),  # the number of phases
        ("shift", c_int64),  # an untimed row has the phase of its position plus this
        ("history", c_int64),  # the rows that the ring may grow to
        ("capacity", c_int64),  # the values that a sample may grow to
        (
            "direction",
            c_int64,
        ),  # that is watched: 1 for rises, -1 for falls and 0 for both
        ("seed", c_int64),
        ("draws_by_position", c_bool),  # as in release 0.2.0; otherwise by usable row
        ("pending", c_int64),  # the outcome of `advance`, until it is settled
    ]


class Column(ctypes.Structure):
    """What is known of one column, grouped by the file that explains it.

    Rows are counted as in ``Counters.usable``.
    """

    __slots__ = ()
    _fields_ = [
        # `stream`
        ("index", c_int64),  # its place in the stream's arrays
        ("bits", c_int64),  # values are rounded to so many significant bits
        # `prewhitening`: the model
        ("pivot", c_double),
        ("width", c_double),  # 0 with no transformation
        ("order", c_int64),  # the number of lags in use
        ("lags", c_double * MOST_LAGS),  # the autoregression's coefficients
        ("trend", c_bool),  # whether a line is followed
        ("memory", c_double),  # the rows over which the line forgets
        ("tolerance", c_double),  # smaller residuals from the line are 0
        ("resolution", c_double),  # the others are jittered over this width
        ("deviation", c_double),  # GARCH's long-run deviation
        ("reaction", c_double),  # its α, or 0 with no GARCH
        ("persistence", c_double),  # its β
        ("is_centred", c_bool),  # a line or a level is fitted as the rows come
        ("stride", c_int64),  # only one row in so many is evidence
        # `prewhitening`: what each row updates
        ("past", c_double * MOST_LAGS),  # the latest values, newest first
        ("warm_up", c_int64),  # the rows until they all belong to the regime
        ("centre", c_double),  # the line's value at ``centre_time``
        ("centre_time", c_double),
        ("slope", c_double),
        # These three are in units of the noise's variance.
        ("centre_variance", c_double),
        ("covariance", c_double),
        ("slope_variance", c_double),
        ("mean_error", c_double),  # the moving mean of the absolute residuals
        ("variance", c_double),  # GARCH's, over its long-run value
        # `jump_detectors`: far runs
        ("level", c_double),  # the moving mean of the tested values
        ("reach", c_double),  # a row is far if it lies beyond this distance from it
        ("run", c_int64),  # the latest far rows on one side; negative below the level
        # `jump_detectors`: large moves
        ("drift", c_double),  # the slope of the values, of which moves are net
        ("jump_size", c_double),  # a move is large beyond this size
        ("jump_run", c_int64),  # the latest large moves of one sign, with that sign
        # `learning`
        ("may_relearn", c_bool),  # whether the model may be fitted again
        ("relearn_at", c_double),  # the row at which it next is, or infinity
        # `alarm_handling`
        ("onset", c_int64),  # the first row of the regime
        ("quiet_until", c_int64),  # the first row that is evidence
        ("review_at", c_double),  # the row at which `advance` next stops, or infinity
        # `leaks`
        ("earlier_onset", c_int64),  # the first row of the regime before
        ("streak", c_int64),  # the latest changes of level of one sign, with that sign
        # `change_sizes`
        ("least_change", c_double),  # the option min_change, or 0
        ("is_relative", c_bool),  # whether that is a share of the level
        ("is_share", c_bool),  # the column is 1 in the rows of one category
        ("held", c_int64),  # flags for the kinds of change that await an alarm
        ("anchor", c_double * 6),  # the `Summary` of the rows before those changes
    ]


# How NumPy and the kernels see that memory.
COUNTERS, COLUMN = np.dtype(Counters), np.dtype(Column)

# What the ring holds of a row. TESTED is VALUE prewhitened, and LOW and HIGH bound its rank.
# The last four are in column 0 only. PLACE is a position, and TIME adds the absent rows to it.
RECORD = "value", "tested", "low", "high", "evidence", "place", "phase", "time"
VALUE, TESTED, LOW, HIGH, EVIDENCE, PLACE, PHASE, TIME = range(len(RECORD))

# The outcomes of `advance`, as flags. A row is REFUSED while an outcome is pending.
DONE, CROSSED, FULL, FAR, REFUSED, JUMPED, REVIEW = 0, 1, 2, 4, 8, 16, 32
