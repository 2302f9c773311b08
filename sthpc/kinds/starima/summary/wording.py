"""What the parts of a STARIMA summary share."""

LAGS = "time_lag", "space_lag"


def label_of(owner: str, letter: str) -> str:
    return f"{owner} {letter}".strip()


def p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"
