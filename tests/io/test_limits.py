"""Past a limit, input is refused in a few words, and within 4 GB."""

import gzip
import resource

import numpy as np
import pytest

import sthpc
from sthpc.errors import InputError
from sthpc.jobfile.reading import apply_assignment, read_job_file
from sthpc.kinds.job import load_job
from tests.support import command, slow

DEEP = 10_000
DEEP_TOML = {
    "arrays": "a = " + "[" * DEEP + "]" * DEEP,
    "inline tables": "a = " + "{a=" * DEEP + "1" + "}" * DEEP,
    "dotted keys": "a." * DEEP + "a = 1",
    "quoted keys": '"a" . ' * DEEP + "a = 1",
    "keys within tables": "a = " + ("{" + "a." * 30 + "a=") * 30 + "1" + "}" * 30,
}
JOB = 'kind = "krige"\n[data]\npath = "table"\n'


def refusal(call, *arguments):
    with pytest.raises(InputError) as caught:
        call(*arguments)
    assert len(str(caught.value)) < 3000
    return str(caught.value)


def refusal_within_4_gb(folder, job):
    (folder / "job.toml").write_text(job)
    done = command(
        *("plan", "job.toml"),
        cwd=folder,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2),
    )
    assert done.returncode == 2, done.stderr[-2000:]
    assert len(done.stderr) < 1000
    return done.stderr


@pytest.mark.parametrize("text", DEEP_TOML.values(), ids=DEEP_TOML)
def test_deep_settings(tmp_path, text):
    (tmp_path / "job.toml").write_text(text)
    assert "more than 32 deep" in refusal(read_job_file, tmp_path / "job.toml")
    assert "more than 32 deep" in refusal(apply_assignment, {}, text)


def test_deep_settings_at_the_prompt(tmp_path):
    assert "32 deep" in refusal_within_4_gb(tmp_path, DEEP_TOML["arrays"])


def test_brackets_in_text_and_comments_are_not_nesting(tmp_path):
    noise = "[{a." * 50
    (tmp_path / "job.toml").write_text(f'a = \'{noise}\' # {noise}\nb = """\n{noise}"""')
    assert read_job_file(tmp_path / "job.toml") == {"a": noise, "b": noise}


def test_deep_and_endless_dicts():
    deep = {}
    for _ in range(DEEP):
        deep = {"data": [deep]}
    endless = {"kind": "krige"}
    endless["data"] = endless
    for job in (deep, endless):
        assert "more than 32 deep" in refusal(sthpc.compute, job)


@pytest.mark.parametrize(
    ("cell", "pack"), [(b",", bytes), (b"1 ", lambda raw: gzip.compress(raw, 1))], ids=["csv", "gz"]
)
@slow
def test_a_line_of_200_mb(tmp_path, cell, pack):
    (tmp_path / "table").write_bytes(pack(cell * (200_000_000 // len(cell))))
    assert "more than 100,000 columns" in refusal_within_4_gb(tmp_path, JOB)
    (tmp_path / "table").unlink()


@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_too_many_columns(read, delimiter):
    text = "x,y,z\n1,2,3\n" + f"1{delimiter}" * 100_001
    assert "line 3: this line has more than 100,000 columns" in refusal(read, text)


def test_a_huge_cell(read):
    assert "longer than 20,000,000 bytes" in refusal(read, "x,y\n1," + "a" * 20_000_000)
    table = read("x,y\n1,2\n3," + "a" * 1_000_000)
    assert "not a number" in refusal(table.numbers, "y", "data.value")


def test_a_polygon_is_one_cell(read):
    shapes = [f"1\tPOLYGON(({'0 1,' * corners}0 1))" for corners in [3] * 100 + [150_000]]
    assert len(read("\n".join(["x\tshape", *shapes]), ["x", "shape"])) == 101


def test_a_wide_table_is_read_but_not_listed(tmp_path):
    names = ["x", "y", *(f"site{number}" for number in range(50_000))]
    values = np.random.default_rng(0).integers(0, 99, (2, len(names)))
    text = "\n".join(",".join(map(str, row)) for row in [names, *values.tolist()])
    (tmp_path / "table").write_text(text)
    assert "49,972 more" in refusal_within_4_gb(tmp_path, JOB)


@pytest.mark.parametrize(
    "sweep",
    [
        {"covariance.range": {"start": 1, "stop": 1e300, "step": 1e-300}},
        {"covariance.range": {"start": 1, "stop": 2, "count": 10**300}},
        {"covariance.range": list(range(1, 200_000))},
        {f"covariance.components.{n}.range": list(range(1, 5000)) for n in range(100)},
    ],
)
def test_huge_sweeps(sweep):
    message = refusal(load_job({"kind": "krige", "sweep": sweep}).plan, None, 4e9)
    assert "the limit is 10,000" in message
    assert len(message) < 200


def test_huge_values_are_not_echoed():
    for settings in ({"x": 10**5000}, {"x": range(10**30)}, {"x": [0] * DEEP}, {"a" * DEEP: 1}):
        refusal(sthpc.compute, {"kind": "krige", "data": {"path": "table"} | settings})
    refusal(apply_assignment, {}, "a=" + "9" * DEEP)
