"""What was taken as background, in plain words."""

from ..candidates.column_fit import Background

_NOTABLE_AUTOCORRELATION = 0.05


def background_in_words(background: Background | None) -> str:
    """Such as "a line, a season of 12, autocorrelation 0.6"."""
    if background is None:
        return "a constant level"
    model = background.fit.model
    if model.wanders:
        verb = "wanders" if background.fit.wandering() else "may wander"
        trend = f"a level that {verb} under noise"
    elif model.level_variance:
        trend = "a random walk" + " with drift" * bool(model.sloped)
    elif model.slope_variance:
        trend = "a smooth curve"
    else:
        trend = "a line" if model.sloped else "a constant level"
    parts = [trend]
    if periods := [f"{p:.5g}" for p in background.periods]:
        seasons = "seasons" if len(periods) > 1 else "a season"
        parts.append(f"{seasons} of {' and '.join(periods)}")
    has_noise = background.has_noise and model.noise_variance > model.level_variance
    if has_noise and abs(model.phi) >= _NOTABLE_AUTOCORRELATION:
        parts.append(f"autocorrelation {model.phi:.{1 + (model.phi > 0.9)}f}")
    return ", ".join(parts)
