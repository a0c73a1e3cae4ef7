"""Stage 3: the rows at which a change is worth testing."""
