"""The warnings that users may want to filter."""

from .public_path import exported_from


@exported_from("sktime_cvm")
class AutocorrelationWarning(UserWarning):
    """A test for independent data rejected on a series that is autocorrelated."""
