"""What is pinned of the release, and where. This runs under the release's code and today's."""

import json
import re
import tarfile
from typing import get_args

import numpy as np
import xarray as xr

import sthpc
from tests.support import REFERENCE

FORMAT_1 = REFERENCE / "format-1"
KILLED = FORMAT_1 / "killed"
EXAMPLES = REFERENCE / "release-1"

# For each job and stage, the task that was about to start when the run was killed: its name, and
# its number among the tasks of that name.
KILLS = {
    "automatic": {"early": ("fit", 4), "midway": ("tile", 3), "late": ("summary", 1)},
    "likelihood": {"early": ("likelihood", 5), "midway": ("tile", 3), "late": ("summary", 1)},
    "sphere": {"early": ("fit", 1), "midway": ("tile", 3), "late": ("summary", 1)},
    "gam": {"early": ("left out", 6), "midway": ("tile", 6), "late": ("summary", 1)},
    "space-time": {"early": ("fit", 3), "midway": ("tile", 6), "late": ("summary", 1)},
    "btg-scans": {"early": ("scan", 4), "midway": ("tile", 3), "late": ("summary", 1)},
    "btg-draws": {"early": ("draws", 2), "midway": ("tile", 3), "late": ("summary", 1)},
    "rbf-tiled": {"early": ("factor", 6), "midway": ("tile", 3), "late": ("summary", 1)},
    "rbf-loocv": {"early": ("leave-one-out", 7), "midway": ("tile", 3), "late": ("summary", 1)},
    "correlogram": {"early": ("block", 6), "midway": ("fit", 3), "late": ("summary", 1)},
    "starima": {"early": ("fit", 12), "midway": ("tile", 2), "late": ("summary", 1)},
    "sweep": {"early": ("fit", 1), "midway": ("tile", 11), "late": ("summary", 4)},
}
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?|\bnan\b|\binf\b")
# Text that quotes fitted parameters in full. Those that the data hardly determine differ between
# processors in their first digit, while the model's values agree.
FITTED_TEXTS = ("case_settings", "fits/covariance", "candidates/covariance")
# For that reason, a correlogram's fits are compared by their errors when they are made again.
CORRELOGRAM_PARAMETERS = {"fits/interaction", "fits/time_scale"} | {
    f"fits/{part}_{parameter}"
    for part in ("space", "time", "joint")
    for parameter in ("partial_sill", "range", "nugget", "exponent")
}
_VALUES_KEPT = 8


def unpack(archive, folder):
    with tarfile.open(archive) as stores:
        stores.extractall(folder, filter="data")


def without_numbers(texts):
    return [NUMBER.sub("#", text) for text in texts]


def manual_programs():
    """The release's programs and what they printed, by name."""
    text = (EXAMPLES / "programs.txt").read_text()
    sections = re.findall(r"^=== (\S+)\n(.*?)^--- prints\n(.*?)(?=^===|\Z)", text, re.M | re.S)
    return {name: (program, printed) for name, program, printed in sections}


def variables_of(store):
    """Every variable of every group, loaded, by its path in the store."""
    nodes = json.loads((store / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
    groups = [name for name, node in nodes.items() if node["node_type"] == "group"]
    found = {}
    for group in {"", *groups} - {"_sthpc"}:
        dataset = xr.open_zarr(store, group=group or None, chunks=None)
        for name, variable in dataset.variables.items():
            found[f"{group}/{name}".lstrip("/")] = variable.load()
    return dict(sorted(found.items()))


def digest_of(store):
    """The input's checksums, and a few values that stand for each variable."""
    variables = {name: _digest(variable) for name, variable in variables_of(store).items()}
    return {"inputs": sthpc.open(store).attrs["inputs"], **variables}


def _digest(variable):
    values = variable.values.ravel()
    count = min(values.size, _VALUES_KEPT)
    spread = values[np.linspace(0, values.size - 1, count).astype(int)]
    digest = {"sizes": dict(variable.sizes)}
    if values.dtype.kind not in "fiub":
        return digest | {"text": [str(value) for value in spread]}
    finite = values[np.isfinite(values)].astype(float)
    numbers = list(spread.astype(float))
    if values.size > count and finite.size:
        numbers += [np.abs(finite).mean(), finite.std(), finite.min(), finite.max()]
    return digest | {"finite": finite.size, "numbers": [float(f"{n:.12g}") for n in numbers]}


def defaults_of(section, prefix=""):
    """The default of each dotted key of a kind's settings, other than those that are required."""
    defaults = {}
    for name, field in section.model_fields.items():
        key = prefix + (field.alias or name)
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
            is_table = hasattr(default, "model_dump")
            defaults[key] = default.model_dump(exclude_defaults=True) if is_table else default
        for table in _tables_in(field.annotation):
            defaults |= defaults_of(table, f"{key}.")
    return json.loads(json.dumps(defaults))


def _tables_in(annotation):
    if hasattr(annotation, "model_fields") and not get_args(annotation):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]
