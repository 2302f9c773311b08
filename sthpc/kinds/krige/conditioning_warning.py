"""The warning for a covariance whose matrices are nearly singular."""

from sthpc.methods.fitting.choice import CovarianceChoice


def ill_conditioned(choice: CovarianceChoice, added: str, cure: str) -> str:
    sentences = [
        f"The covariance matrix is ill-conditioned (condition number {choice.condition:.1g})."
    ]
    if choice.jitter:
        sentences.append(added)
    return " ".join([*sentences, f"A nugget, or {cure}, is the usual cure."])
