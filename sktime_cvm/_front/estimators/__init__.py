"""Thin sktime estimators over the layers below."""
