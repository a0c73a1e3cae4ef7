"""Numbers as a summary shows them."""


def figure(value: float) -> str:
    """With its sign, and an exponent only if it is very large or small."""
    return f"{value:+,.0f}" if 100 <= abs(value) < 1e7 else f"{value:+.3g}"


def percent(share: float) -> str:
    """A fall that leaves something is never rounded to all."""
    share = 100 * (max(share, -0.99) if share > -1 else share)
    return f"{share:+,.0f}%" if abs(share) >= 10 else f"{share:+.2g}%"
