"""A covariate from a table's column: numbers, or the labels of classes."""

import re
from contextlib import suppress

import numpy as np

from sthpc.errors import InputError
from sthpc.io.tables.cells import MISSING_SPELLINGS
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.columns import read_numbers
from sthpc.methods.trend.classes import label_of

_LIKE_A_NUMBER = re.compile(r"\W*\d")
_GAPS = set(MISSING_SPELLINGS) - {"none"}  # which may well be a class, as of treatments


def read_covariate(table: Table, name: str, section: str, is_categorical: bool) -> np.ndarray:
    """Numbers with NaN for a gap; or labels with "", if the column has words.

    Words are classes unasked only where no cell begins as a number: a slip in a column of numbers
    must stay an error.
    """
    key = "trend.categorical" if is_categorical else "trend.covariates"
    try:
        return read_numbers(table, [(name, key)], section)[:, 0]
    except InputError as error:
        fault = error
    labels, which = np.unique(table.labels(name, key).astype(str), return_inverse=True)
    labels = np.array([_spelled(label) for label in labels], str)
    if is_categorical or not any(map(_LIKE_A_NUMBER.match, labels)):
        return labels[which]
    if any(label and not _LIKE_A_NUMBER.match(label) for label in labels):
        raise InputError(f"{fault} If {name} holds classes, list it in trend.categorical.")
    raise fault


def _spelled(label: str) -> str:
    """A code among words is spelled as in a column of codes."""
    if label.lower() in _GAPS:
        return ""
    with suppress(ValueError):
        if re.fullmatch(r"-?[\d.]+", label):
            return label_of(float(label))
    return label


def has_words(column: np.ndarray) -> bool:
    return column.dtype.kind == "U"


def is_gap(column: np.ndarray) -> np.ndarray:
    return column == "" if has_words(column) else np.isnan(column)
