"""The sites and the solution in the store of a finished RBF job."""

from pathlib import Path

import numpy as np

from sthpc.engine.store.layout import COMPLETE
from sthpc.engine.store.status import require_store, root_attributes
from sthpc.errors import InputError
from sthpc.kinds.inputs.crs import frame_of
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.rbf import records
from sthpc.kinds.rbf.centers import Centers
from sthpc.methods.rbf.solution import Solution


def read_earlier(written: str, inputs: Inputs) -> tuple[Centers, Solution]:
    root = inputs.find(written, "interpolant.path")
    require_store(root)
    attributes = root_attributes(root)
    if attributes.get("kind") != "rbf" or attributes.get("status") != COMPLETE:
        raise InputError(f"{root} is not the store of a finished rbf job. Run that job first.")
    if "sweep" in attributes["settings"]:
        raise InputError(f"{root} holds a sweep. Run the case that you want as a job of its own.")
    group = inputs.locate(str(Path(written, "interpolant")), "interpolant.path")

    settings = _read(group / "settings").item()
    sites = _read(group / "sites")
    of_data = np.append(_read(group / "coefficients"), _read(group / "polynomial"))
    coefficients = np.column_stack([of_data, _read(group / "noise")]).astype("S")
    solution, labels = records.read_settings(settings, sites, coefficients)
    centers = Centers(
        places=sites,
        values=_read(root / "samples/value").astype(str),
        rows=_read(root / "samples/row"),
        columns=labels.columns,
        name=labels.name,
        source=str(root),
        frame=frame_of(labels.crs, inputs),
        unit=labels.unit,
    )
    return centers, solution


def _read(path: Path) -> np.ndarray:
    import zarr

    try:
        return np.array(np.asarray(zarr.open_array(path, mode="r")[...]).tolist())
    except (ValueError, OSError):
        raise InputError(f"{path} is damaged. Run its job again to mend it.") from None
