"""Layer 4: input handling, public functions, estimators and plots."""
