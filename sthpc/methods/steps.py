"""Workflows are written once, as steps, and run either here or across a cluster.

A workflow takes a `Step` and calls it for each piece of work. Given `at_once`, each piece is
computed on the spot. Given a job's planner, each becomes a task, and the call returns that task.
So a workflow may pass a step's result to further steps, but never look inside it. For the
same reason, `only_if` takes only the result of a step, and never a plain None.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

_ALWAYS: Any = object()


class Deferred(Protocol[Result_co]):
    """A value, or the task that will compute it."""


class Step(Protocol):
    """The options are those of `sthpc.engine.plan.Task`, which explains them."""

    def __call__(
        self,
        name: str,
        function: Callable[..., Result],
        *arguments: Any,
        seconds: float = ...,
        saved: bool = ...,
        temporary: bool = ...,
        resident: bool = ...,
        only_if: Any = ...,
        leads: Any = ...,
        version: int = ...,
        identity: tuple[Any, ...] | None = ...,
    ) -> Deferred[Result]: ...


def at_once(
    name: str,
    function: Callable[..., Result],
    *arguments: Any,
    only_if: Any = _ALWAYS,
    **options: Any,
) -> Deferred[Result]:
    return None if only_if is None else function(*arguments)


def value_of(result: Deferred[Result]) -> Result:
    """Of a step that was taken `at_once`."""
    return cast(Result, result)
