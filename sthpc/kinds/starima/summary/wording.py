"""What the parts of a STARIMA summary share."""

LAGS = "time_lag", "space_lag"


def label_of(owner: str, letter: str) -> str:
    return f"{owner} {letter}".strip()
