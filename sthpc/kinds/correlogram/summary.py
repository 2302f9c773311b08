"""What a correlogram job says of its cube."""

from sthpc.engine.results import Summary, Variable
from sthpc.methods.correlogram.model import Star


def describe_cube(process: Star, longest: tuple[int, int]) -> Summary:
    error = process.error_estimate(*longest)
    nearest = process.correlations(time_lags=[0, 1], y_lags=[0], x_lags=[0, 1])[:, 0]
    neighbors = (
        f"{nearest[1, 0]:.6g} in time, {nearest[0, 1]:.6g} in space, {nearest[1, 1]:.6g} in both"
    )
    about = {"long_name": "estimate of the largest absolute error of a correlation, in float64"}
    return Summary(
        {"quadrature_error": Variable(error, (), about)},
        lines={"At lag 1": neighbors, "Error": f"about {error:.1g} at most"},
    )


def summarize(cube: Summary, fits: Summary | None, _blocks: object) -> Summary:
    """The last argument makes this task wait for every block."""
    return cube | (fits or Summary())
