"""What scikit-learn's pipelines and searches ask of an estimator, and sktime's lack."""

from typing import Any, Self

import numpy as np
from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags
from sktime.base import BaseEstimator
from sktime.datatypes import convert_to
from sktime.transformations.base import BaseTransformer

from .._input.option_checks import check_choice

# scikit-learn keeps these on a step: the first while a pipeline fits it, and the second
# through `clone`.
_KEPT_FOR_SKLEARN = "_parent_callback_ctx", "_sklearn_output_config"


class SklearnInterface(BaseEstimator):
    """For any estimator of ours that has `transform`."""

    _tags: dict[str, Any] = {}  # or the inherited ones would mask those of a later base

    def reset(self) -> Self:
        """Reset to the unfitted state, as `set_params` and a transformer's `fit` do first."""
        kept = {k: v for k, v in vars(self).items() if k in _KEPT_FOR_SKLEARN}
        super().reset()
        self.__dict__.update(kept)
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """For scikit-learn's pipelines. Under ``"pandas"``, `transform` gives a DataFrame."""
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas"))
            self._sklearn_output_config = {"transform": transform}
        return self

    def __hash__(self) -> int:
        # `ColumnTransformer` looks its steps up in a set. To sktime, estimators with the
        # same options are equal, and options can change, so only the class may count.
        return hash(type(self))

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=[]),
            input_tags=InputTags(
                one_d_array=True, allow_nan=getattr(self, "nan_policy", "") == "omit"
            ),
        )


class SeriesTransformer(SklearnInterface, BaseTransformer):
    """An sktime transformer that knows the names of its columns."""

    def fit(self, X: Any, y: Any = None) -> Self:
        tables = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
        try:  # first, since sktime's `fit` begins by forgetting the last one
            variables = list(convert_to(X, tables).columns)
        except TypeError as error:
            raise TypeError(
                f"{type(self).__name__} cannot read this {type(X).__name__}. Pass an array, "
                "a Series or DataFrame whose index holds rising times, or an sktime panel."
            ) from error
        super().fit(X, y)
        self._variables = variables
        return self

    def _names_out(self, variables: list[Any]) -> list[Any]:
        return variables

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The columns of `transform`, for input with these columns or else those of `fit`."""
        self.check_is_fitted()
        if input_features is None and "_variables" not in vars(self):
            raise ValueError(
                "This transformer was stored without the names of its columns. Pass them "
                "as input_features, or call fit."
            )
        variables = self._variables if input_features is None else list(input_features)
        return np.array(
            [str(name) for name in self._names_out(variables)], dtype=object
        )
