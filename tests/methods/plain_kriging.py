"""Kriging as the textbook has it: one bordered system for each target."""

import numpy as np


def haversine(a, b):
    (lon_a, lat_a), (lon_b, lat_b) = (
        np.moveaxis(np.radians(a), -1, 0),
        np.moveaxis(np.radians(b), -1, 0),
    )
    across = np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_a - lon_b) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((lat_a - lat_b) / 2) ** 2 + across))


def lags_between(a, b, sphere):
    if not sphere:
        return a - b
    distance = haversine(a, b)
    return np.stack([distance, np.zeros_like(distance)], axis=-1)


def krige_plainly(
    samples, covariance, targets, covariates=None, count=None, radius=np.inf, degree=0, mean=None
):
    answers = np.full((2, len(targets)), np.nan)
    for i, target in enumerate(targets):
        lags = lags_between(samples.places, target, covariance.sphere)
        squares = lags[:, 0] ** 2 + lags[:, 1] ** 2
        rows = np.argsort(squares, kind="stable")[:count]
        rows = rows[squares[rows] <= radius**2]
        places = samples.places[rows]
        # Centred on the target, every term but the constant is 0 there.
        dx, dy = (places - target).T
        terms = [dx**a * dy**b for a in range(degree + 1) for b in range(degree + 1 - a)]
        if covariates is not None:
            terms += list((samples.covariates[rows] - covariates[i]).T)
        terms = np.array(terms) if mean is None else np.empty((0, len(rows)))
        if len(rows) < max(len(terms), 1):
            continue
        terms /= np.abs(terms).max(axis=1, keepdims=True)
        within = covariance(lags_between(places[:, None], places, covariance.sphere))
        matrix = np.block([[within, terms.T], [terms, np.zeros((len(terms), len(terms)))]])
        right = np.append(covariance(lags[rows]), np.arange(len(terms)) == 0)
        weights = np.linalg.solve(matrix, right)
        level = mean or 0
        answers[0, i] = level + weights[: len(rows)] @ (samples.values[rows] - level)
        answers[1, i] = covariance.sill - weights @ right
    return answers
