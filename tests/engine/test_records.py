"""A task's key and its saved result outlive changes to the code."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sthpc
from sthpc.engine import plain
from sthpc.engine.plan import Chunk, Plan, Task, given
from sthpc.engine.records import Custom, declare, declare_fields, record_for
from sthpc.engine.results import Summary, Variable
from sthpc.engine.run import run_plan
from sthpc.engine.store.manifest import Manifest


@dataclass(frozen=True)
class Model:
    sill: float
    range: float


@dataclass(frozen=True)
class GrownModel:
    """`Model` in a later release: renamed, reordered, and with new fields."""

    length: float
    sill: float
    nugget: float = 0.0
    weights: np.ndarray = field(default_factory=lambda: np.ones(2))


class Fit(NamedTuple):
    model: Model | None
    residuals: np.ndarray
    steps: int = 0


@dataclass(frozen=True)
class Undeclared:
    sill: float


@dataclass(frozen=True)
class Angle:
    degrees: float


declare_fields(Model, "sill", "range")
declare_fields(GrownModel, "sill", "range", range="length")
declare(Angle, Custom(dataclasses.astuple, lambda row: Angle(*row)))


def key_of(*arguments, **options):
    return Task("fit", abs, arguments, **options).key


def stored(value, annotation):
    return plain.decode(plain.encode(record_for(annotation).write(value)))


def test_a_key_is_the_one_that_the_first_release_gave():
    tile = Chunk(("prediction",), (0, 1), (2, 2))
    arguments = Model(1.0, 2.0), np.arange(3.0), given("samples", {"count": 3}), "text", None
    assert key_of(*arguments, owns=tile) == "3bb5b906065cb3502abe4cb5"


def test_renaming_and_new_fields_change_no_key():
    assert key_of(GrownModel(length=2.0, sill=1.0)) == key_of(Model(sill=1.0, range=2.0))


def test_every_field_that_is_used_changes_the_key():
    base = GrownModel(length=2.0, sill=1.0)
    changes = {"length": 3.0, "sill": 3.0, "nugget": 3.0, "weights": np.zeros(2)}
    changed = [dataclasses.replace(base, **{name: value}) for name, value in changes.items()]
    assert len({key_of(model) for model in [base, *changed]}) == 5


def test_a_key_follows_the_name_version_and_identity_but_not_the_function():
    key = key_of(1)
    assert Task("fit", round, (1,), seconds=9).key == key
    assert key_of(1, "a new argument", identity=(1,)) == key
    others = [Task("score", abs, (1,)).key, key_of(1, version=2), key_of(1, identity=(2,))]
    assert len({key, *others}) == 4


def test_a_raised_version_reaches_the_tasks_that_need_the_result():
    first = Task("fit", abs, (1,), saved=False)
    second = Task("fit", abs, (1,), saved=False, version=2)
    assert key_of(first) != key_of(second)


def test_a_dataclass_without_a_record_is_refused():
    def fit() -> tuple[Undeclared, ...]:
        return ()

    with pytest.raises(TypeError, match=r"Declare a record for .*Undeclared"):
        key_of([Undeclared(1.0)])
    with pytest.raises(TypeError, match=r"Declare a record for .*Undeclared"):
        Task("fit", fit)
    with pytest.raises(TypeError, match=r"Declare a record for .*Undeclared"):
        given("model", Undeclared(1.0))


def test_a_field_that_the_record_omits_needs_a_default():
    with pytest.raises(TypeError, match=r"Undeclared\.sill needs a default"):
        declare_fields(Undeclared)


@pytest.mark.parametrize(
    ("annotation", "value", "spelling"),
    [
        (Model, Model(1.0, 2.0), {"sill": 1.0, "range": 2.0}),
        (GrownModel, GrownModel(2.0, 1.0), {"sill": 1.0, "range": 2.0}),
        (GrownModel, GrownModel(2.0, 1.0, 0.5), {"sill": 1.0, "range": 2.0, "nugget": 0.5}),
        (Model | None, None, None),
        (Angle | None, Angle(30.0), (30.0,)),
        (tuple[Angle, ...], (Angle(1.0), Angle(2.0)), ((1.0,), (2.0,))),
        (dict[str, Angle | None], {"a": Angle(1.0), "b": None}, {"a": (1.0,), "b": None}),
    ],
)
def test_a_value_comes_back_from_its_spelling(annotation, value, spelling):
    assert stored(value, annotation) == spelling
    assert repr(record_for(annotation).read(spelling)) == repr(value)


def test_a_named_tuple_is_a_row_that_may_grow():
    row = stored(Fit(Model(1.0, 2.0), np.arange(3.0), steps=7), Fit)
    whole = record_for(Fit).read(row)
    assert (whole.model, whole.steps) == (Model(1.0, 2.0), 7)
    assert_array_equal(whole.residuals, [0, 1, 2])
    assert record_for(Fit).read(row[:2]).steps == 0


def test_types_that_a_store_could_not_tell_apart_are_refused():
    with pytest.raises(TypeError, match="Declare a record"):
        record_for(Model | Angle)


@pytest.mark.parametrize("seconds", [0.0001, 10], ids=["in one bundle", "from the journal"])
def test_tasks_hand_each_other_typed_values(seconds, backend, tmp_path):
    def fit(start) -> Fit:
        return Fit(Model(2 * start.sill, start.range), np.zeros(1))

    def summarize(fitted) -> Summary:
        return Summary({"sill": Variable(fitted.model.sill)})

    fitted = Task("fit", fit, (given("start", Model(1.5, 2.0)),), seconds=seconds)
    plan = Plan(Task("summary", summarize, (fitted,), seconds=seconds))
    run_plan(plan, Manifest({}), tmp_path / "out.zarr", backend)
    assert sthpc.open(tmp_path / "out.zarr").sill == 3


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6.0).reshape(2, 3),
        np.asfortranarray(np.arange(24).reshape(2, 3, 4)),
        np.empty((0, 3), np.int32),
        np.array(2.5),
        np.array(["", "1.5e-300"]),
        np.array([b"", b"12"]),
        np.array([True, False]),
    ],
)
def test_an_array_comes_back_as_it_was_saved(array):
    found = plain.decode(plain.encode(array))
    np.testing.assert_array_equal(found, array, strict=True)
    assert found.flags.f_contiguous == array.flags.f_contiguous
    assert found.flags.writeable
