"""Simulated surveys, whose truth is known at the targets."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from sthpc.methods import Component, Covariance

MODEL = {"model": "exponential", "partial_sill": 1.0, "range": 20.0, "nugget": 0.01}
IN_TIME = {"structure": "metric", "joint": MODEL, "time_scale": 4.0}


def covariance_of(sphere=False):
    return Covariance((Component("exponential", 1.0, 20.0),), 0.01, sphere)


def matrix_between(a, b):
    """Of `MODEL`, or with a third column of `IN_TIME`."""
    units = [1, 1, IN_TIME["time_scale"]][: a.shape[1]]
    distances = cdist(a * units, b * units)
    return np.exp(-distances / 20) + 0.01 * (distances == 0)


def surveyed(*sets, seed=0):
    """A table for each set of places, all of one field."""
    places = np.vstack(sets)
    noise = np.random.default_rng(seed).normal(size=len(places))
    table = pd.DataFrame(places, columns=["x", "y", "t"][: places.shape[1]])
    table["z"] = 5 + np.linalg.cholesky(matrix_between(places, places)) @ noise
    ends = np.cumsum([len(one) for one in sets])
    return [table[end - len(one) : end] for one, end in zip(sets, ends, strict=True)]


def scattered(count, seed=0, side=100):
    return np.random.default_rng(seed).uniform(0, side, (count, 2))


def on_lines(lines=4, each=150):
    along = np.linspace(0, 100, each)
    return np.array([(x, (line + 0.5) * 100 / lines) for line in range(lines) for x in along])


def at_stations(locations, times):
    return np.array([(x, y, time) for x, y in locations for time in times], float)


def ordinary(places, values, target):
    """The mean and the variance, from one bordered system."""
    ones = np.ones((len(places), 1))
    matrix = np.block([[matrix_between(places, places), ones], [ones.T, np.zeros((1, 1))]])
    right = np.append(matrix_between(places, target[None]), 1)
    weights = np.linalg.solve(matrix, right)
    return weights[:-1] @ values, 1.01 - weights @ right
