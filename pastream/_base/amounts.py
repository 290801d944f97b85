"""Numbers as a sentence gives them."""


def amount(value: float) -> str:
    """Two significant digits or a whole number, and never an exponent."""
    if value >= 10 or value <= 0:
        return f"{value:,.0f}"
    exponent = int(f"{value:.1e}".partition("e")[2])
    return f"{value:.{1 - exponent}f}"


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"
