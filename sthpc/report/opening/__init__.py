"""The result of a job in a few plain sentences.

They come from the store's variables and resolved settings, and never from its printed summary,
which a kind may reword. A result that an unfinished store lacks is left out.
"""

from collections.abc import Iterator

from sthpc.report.opening import correlogram, maps, starima
from sthpc.report.reading import StoreReader
from sthpc.report.sweeps import best_case, cases_text

_WRITERS = {"krige": maps, "btg": maps, "rbf": maps, "correlogram": correlogram, "starima": starima}


def opening_sentences(store: StoreReader) -> Iterator[str]:
    if not store.is_sweep:
        yield from _WRITERS[store.kind].sentences(store)
        return
    yield f"This sweep of {store.kind} jobs has these cases: {cases_text(store)}."
    if best := best_case(store):
        yield f"The best is {best}."
