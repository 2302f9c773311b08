"""Covariates that the samples take from rasters, by the same rule as the targets do."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sthpc._text import counted, rows_text
from sthpc.errors import InputError
from sthpc.jobfile.rasters import RasterFile
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import find_suspects, number_text
from sthpc.kinds.mapping.long_form import LongForm
from sthpc.kinds.mapping.pieces import RasterLayers
from sthpc.kinds.mapping.raster_files import Setting, crs_name, extent_text, open_layers


class Sampled(NamedTuple):
    """The `form` has the rasters' values, and has lost the samples that have none."""

    form: LongForm
    rasters: dict[str, RasterLayers]
    line: str
    warnings: list[str]


def sample_rasters(
    form: LongForm,
    names: Sequence[str],
    files: Mapping[str, RasterFile],
    of_grid: str | None,
    inputs: Inputs,
) -> Sampled:
    """The covariates with these `names` come from their `files`, or else from the grid's raster."""
    setting = Setting(form.coordinates.frame, form.clock, form.coordinates.columns)
    rasters = {
        name: open_layers(files[name], {name: files[name].key}, setting, inputs)
        for name in names
        if name in files
    }
    sources = list(rasters.values())
    if others := dict.fromkeys((name for name in names if name not in files), "trend.covariates"):
        sources.append(
            open_layers(RasterFile.of("grid.raster", str(of_grid)), others, setting, inputs)
        )

    phrases = []
    warnings: list[str] = []
    for layers in sources:
        raster = layers.raster
        values = raster.at(form.numbers[:, 0], form.numbers[:, 1], form.times)
        form = form._replace(covariates=form.covariates | values)
        has_all = np.asarray(~np.isnan(list(values.values())).any(axis=0))
        if not has_all.all():
            warnings += _about_dropped(form, layers, has_all)
            form = form.select(has_all)
        warnings += _about_gap_codes(form, layers)
        phrases.append(_phrase(form, layers))
    return Sampled(form, rasters, "; ".join(phrases), warnings)


def _phrase(form: LongForm, layers: RasterLayers) -> str:
    raster = layers.raster
    names = list(raster.file.variables)
    phrase = f"{', '.join(names)} from {raster.path.name}"
    if raster.route:
        phrase += f", in {crs_name(raster.route[1])}"
    if raster.periods:
        phrase += f", at {len(raster.periods.starts):,} times"
    if any(map(form.table.has, names)):
        phrase += ", not from the samples' column"
    return phrase


def _about_dropped(form: LongForm, layers: RasterLayers, is_kept: np.ndarray) -> list[str]:
    """It is an error if no sample is left."""
    raster = layers.raster
    is_inside = raster.holds(form.numbers[:, 0], form.numbers[:, 1])
    is_in_time = raster.periods.layers_at(form.times) >= 0 if raster.periods else True
    causes = {
        f"outside {raster.path}": ~is_inside,
        f"outside the times of {raster.path}": is_inside & np.logical_not(is_in_time),
        f"on cells with no data in {raster.path}": is_inside & is_in_time & ~is_kept,
    }
    causes = {cause: is_hit for cause, is_hit in causes.items() if is_hit.any()}
    if is_kept.any():
        return [
            f"{form.table.path}: dropped {counted(int(is_hit.sum()), 'sample')} {cause}: "
            f"{rows_text(np.unique(form.rows[is_hit]).tolist())}."
            for cause, is_hit in causes.items()
        ]
    advice = "Check that it is the right raster."
    if not is_inside.any():
        low = form.numbers[:, :2].min(axis=0)
        high = form.numbers[:, :2].max(axis=0)
        frame = form.coordinates.frame
        advice = (
            f"Of the raster, {extent_text(raster)}. The samples lie from ({low[0]:.8g}, "
            f"{low[1]:.8g}) to ({high[0]:.8g}, {high[1]:.8g})"
        )
        if frame.grid_mapping:
            advice += f", in {frame.name}. Check the CRS of both, and that x runs east."
        else:
            advice += ". Set data.crs to their CRS."
    elif form.clock and form.times is not None and not np.any(is_in_time):
        advice = f"The samples are from {form.clock.span_text(form.times)}; give a raster of then."
    raise InputError(f"{form.table.path}: every sample is {' or '.join(causes)}. {advice}")


def _about_gap_codes(form: LongForm, layers: RasterLayers) -> Iterator[str]:
    for name in layers.raster.file.variables:
        values = form.covariates[name]
        for code in find_suspects(values).codes:
            rows = rows_text(np.unique(form.rows[values == code]).tolist())
            yield (
                f"{layers.raster.path}: {number_text(code)} is taken as a value of {name}, at "
                f"{rows} of {form.table.path}. If it marks a gap, make it the raster's "
                "no-data value."
            )
