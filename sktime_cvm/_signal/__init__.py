"""What several jobs compute from clean columns: seasons, noise, effects, placement."""
