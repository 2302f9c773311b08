"""The classes among a job's covariates: which they are, and what is doubtful about them."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from sthpc._text import shortened
from sthpc.errors import InputError
from sthpc.kinds.mapping.covariate_columns import has_words
from sthpc.methods.trend.classes import Classes

MOST_CLASSES = 100
_CLASSES_NAMED = 10


def find_classes(
    columns: Mapping[str, np.ndarray], categorical: Collection[str], file: str
) -> dict[str, Classes]:
    found = {}
    for name, column in columns.items():
        if not (name in categorical or has_words(column)):
            continue
        found[name] = Classes.among(name, column)
        labels = found[name].labels
        if len(labels) == 1:
            raise InputError(
                f"{file}: every sample has {name} = {shortened(labels[0])}, so there are no "
                "classes to tell apart. Remove it from [trend]."
            )
        if len(labels) > min(MOST_CLASSES, len(column) - 1):
            raise InputError(
                f"{file}: {name} has {len(labels):,} classes among {len(column):,} samples "
                f"({_listed(labels)}). A trend takes up to {MOST_CLASSES}, and fewer than there "
                "are samples. Merge some; or if it is a measurement, give it as numbers, outside "
                "trend.categorical."
            )
    return found


def classes_line(classes: Mapping[str, Classes]) -> str:
    return "; ".join(f"{name}: {_listed(known.labels)}" for name, known in classes.items())


def about_spellings(classes: Mapping[str, Classes], file: str) -> Iterator[str]:
    for name, known in classes.items():
        first: dict[str, str] = {}
        for label in known.labels:
            if (other := first.setdefault(label.casefold(), label)) != label:
                yield (
                    f"{file}: {shortened(other)!r} and {shortened(label)!r} are taken as two "
                    f"classes of {name}. If they are one, spell them alike."
                )


def _listed(labels: tuple[str, ...]) -> str:
    more = ", ..." if len(labels) > _CLASSES_NAMED else ""
    return ", ".join(shortened(label, 30) for label in labels[:_CLASSES_NAMED]) + more
