"""An alarm on a live stream, at a false-alarm rate that holds for any distribution.

The way of one value:

1. `monitor` has `reading.stream_input` make it a float, and hands it to `live_stream`, which
   can undo an update that is cut short.
2. `reading.schedule` finds its phase in the season from its timestamp. After a clock change,
   `alarms.clock_trial` decides by which clock.
3. `alarms.alarm_handling.feed` takes out any covariates or exposure, by `watching.explanation`.
4. `watching.sequential_ranks.advance` prewhitens it, ranks it, adds the rank to the
   evidence of `stopping_rule`, and runs the cheap parts of `jump_detectors`. Most values
   end here. A bare number from `observe` comes straight to this step.
5. If `advance` stops, `alarms.alarm_handling.settle` asks `diagnosis` what changed, `leaks`
   whether that only continues a ramp, and `change_sizes` how large it is. It then raises
   the alarm and starts a new *regime*: the rows since the change. `advance` also stops for
   a *review*, the upkeep of a column whose model, line or held change must be looked at.

The way of a reference: `monitor_fit` reads it, and `reference.stream_start` puts it into a
blank stream. For each column `reference.learning.study` finds its changes and the model of
its noise, and `take_up` prewhitens and ranks it by that model. `fit_predict` is a *replay*:
only its first rows are the reference, and the others are the stream's first update.

The state is a `watching.stream.Stream`, whose numbers are named in `watching.fields`. Most
functions take the stream and one `Column` of it, whose fields they read and write in place.
A row has three numbers: its *position* in the input, its count among the *usable* rows,
which are those that were not skipped, and its *time*, which also counts the absent ones.

Imports point one way: `alarms` uses `reading` and `reference`, and `reference` uses `watching`.
"""
