"""Where each number lies in the arrays of a stream.

The kernels compile these in. `_kernels.jit` renews its cache when a file that names it changes.
"""

MOST_LAGS = 8

# The counters.
(
    POSITION,  # rows so far
    USABLE,  # those that were not skipped
    SEED,
    PERIOD,
    OLDEST,  # no sample holds an earlier usable row
    WATCHED,  # 1 for rises, -1 for falls and 0 for both
    PENDING,  # an outcome that has not been settled
    SHIFT,  # a row with no timestamp has the phase of its position plus this
    KEY,  # which counter seeds a row's random draw
    HISTORY,  # the rows that the ring may grow to
    CAPACITY,  # and the values that a sample may grow to
    ABSENT,  # time steps that had no row
    COUNTERS,
) = range(13)

# A record in the ring. TESTED is VALUE prewhitened, and LOW and HIGH bound its rank. The
# last four are in column 0 only. PLACE is a position, and TIME adds the absent rows to it.
VALUE, TESTED, LOW, HIGH, EVIDENCE, PLACE, PHASE, TIME, RECORD = range(9)

# A column's status. Rows are counted as in USABLE.
(
    ONSET,  # the first row of the regime
    QUIET_UNTIL,  # the first row that is evidence
    STRIDE,  # only each so many rows are evidence
    BITS,  # values are rounded to so many
    # `carried_noise`: RUN counts the latest rows beyond REACH of LEVEL, with their sign.
    LEVEL,
    REACH,
    RUN,
    # `large_jumps`: JUMP_RUN counts the latest moves beyond JUMP_SIZE, with their sign.
    JUMP_SIZE,
    JUMP_RUN,
    DRIFT,  # the slope of the values, of which moves are net
    # `leaks`: the onset before ONSET, and the latest changes of level that had one sign.
    EARLIER_ONSET,
    STREAK,
    # `change_sizes`: min_change, and the state from which unreported changes are measured.
    LEAST_CHANGE,
    IS_RELATIVE,
    IS_SHARE,  # the column is 1 in the rows of one category
    HELD,
    ANCHOR_LEVEL,
    ANCHOR_SLOPE,
    ANCHOR_TIME,
    ANCHOR_SPREAD,
    ANCHOR_MEMORY,
    ANCHOR_ROWS,
    REVIEW_AT,  # the row at which `advance` next stops for the column
    RELEARN_AT,  # and that at which its noise model is next fitted
    MAY_RELEARN,  # whether that is allowed
    # `prewhitening`, which explains these.
    PIVOT,
    WIDTH,
    ORDER,
    IS_CENTRED,
    TREND,  # the slope when the line was taken up, or 0 if none is followed
    MEMORY,
    TOLERANCE,
    RESOLUTION,
    WARM_UP,
    CENTRE,
    SLOPE,
    CENTRE_TIME,
    CENTRE_VARIANCE,
    COVARIANCE,
    SLOPE_VARIANCE,
    MEAN_ERROR,
    DEVIATION,
    REACTION,
    PERSISTENCE,
    VARIANCE,
    LAGS,  # the autoregression's coefficients
) = range(46)
PAST = LAGS + MOST_LAGS  # the values that they multiply, newest first
SEASON = PAST + MOST_LAGS  # of the tested values, with one field a phase

# The outcomes of `advance`, as flags. A row is REFUSED while an outcome is pending.
DONE, CROSSED, FULL, FAR, WAKING, REFUSED, JUMPED, REVIEW = 0, 1, 2, 4, 8, 16, 32, 64
