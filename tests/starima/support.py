"""Jobs on simulated series, on the 3 x 4 grid."""

import numpy as np
import pandas as pd

NAMES = [str(number) for number in range(1, 13)]


def table_of(values, first=1):
    """A wide table, or one with the single column x."""
    values = np.reshape(values, (len(values), -1))
    names = NAMES if values.shape[1] > 1 else ["x"]
    return pd.DataFrame(values, columns=names).assign(t=first + np.arange(len(values)))


def job_on(z, x=None, /, gaps="error", transfer=None, **sections):
    """With few candidates. `transfer` has more keys of the input x."""
    job = {
        "kind": "starima",
        "data": {"table": table_of(z), "time": "t", "gaps": gaps},
        "weights": {"grid": [3, 4]},
        "identify": {"max_ar": 1, "max_ma": 0},
    }
    if x is not None:
        table = x if isinstance(x, pd.DataFrame) else table_of(x)
        job["inputs"] = [{"name": "x", "table": table} | (transfer or {})]
    return job | sections


def with_gaps(z, seed, run=1, share=0.1):
    """A share of the values is missing, in runs of this length."""
    rng = np.random.default_rng(seed)
    z = z.copy()
    while np.isnan(z).mean() < share:
        start = rng.integers(len(z) - run + 1)
        z[start : start + run, rng.integers(z.shape[1])] = np.nan
    return z


def matrix_of(linear, shape):
    """The dense matrix of a linear function of whole series."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.column_stack([linear(unit).ravel() for unit in units])
