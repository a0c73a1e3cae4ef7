"""What every job needs of sktime, scikit-learn and matplotlib."""
