"""What `sthpc.compute` returns, and how it shows at a prompt and in a notebook."""

import html
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from sthpc.engine.results import Variable, aligned
from sthpc.report.export.netcdf import flat_attributes
from sthpc.report.reading import with_object_labels

_MOST_GROUPS_SHOWN = 20
_MOST_VARIABLES_NAMED = 6


class Result:
    """The results of `sthpc.compute`, in memory.

    Attributes
    ----------
    dataset : xarray.Dataset
        The main results, as `sthpc.run` returns them. Attributes that are tables or lists are JSON
        text here, so that `to_netcdf` can write them.
    groups : mapping of str to xarray.Dataset
        The other results, each as `sthpc.open` would return it: "validation", for example.
    attrs : dict
        The attributes as `sthpc.run` gives them, with `summary`, `warnings` and
        `resolved_settings` as dicts and lists.

    Examples
    --------
    >>> import pandas as pd, sthpc
    >>> wells = pd.DataFrame({"x": [0, 4, 1, 5], "y": [0, 1, 5, 4], "depth": [1, 3, 2, 4]})
    >>> model = {"model": "exponential", "partial_sill": 1, "range": 3, "nugget": 0}
    >>> result = sthpc.compute({"kind": "krige", "data": {"table": wells}, "covariance": model})
    >>> result.groups["validation"].observed.values
    array([1., 3., 2., 4.])
    >>> result.attrs["resolved_settings"]["data"]["value"]
    'depth'
    """

    def __init__(self, variables: Mapping[str, Variable], attributes: dict[str, Any]) -> None:
        members: defaultdict[str, dict[str, Variable]] = defaultdict(dict)
        for name, variable in sorted(variables.items()):
            group, _, short_name = name.rpartition("/")
            members[group][short_name] = variable
        groups = {str(group) for name in variables for group in PurePosixPath(name).parents[:-1]}
        self.attrs = attributes
        self.dataset = _dataset(members[""]).assign_attrs(flat_attributes(attributes))
        self.groups: Mapping[str, xr.Dataset] = _Groups(
            {group: _dataset(members[group]) for group in sorted(groups)}
        )

    def __repr__(self) -> str:
        contents = [["dataset", _outline(self.dataset)]]
        contents += [[f"groups[{name!r}]", _outline(group)] for name, group in self._shown()]
        paragraphs = [
            [
                f"<sthpc result: {self.attrs['kind']}>",
                *aligned(list(self.attrs["summary"].items())),
            ],
            self.attrs.get("table", []),
            [f"Warning: {warning}" for warning in self.attrs["warnings"]],
            [*aligned(contents), *self._more_groups()],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        parts = [f"<p><strong>sthpc result: {html.escape(self.attrs['kind'])}</strong></p><table>"]
        for label, text in self.attrs["summary"].items():
            parts.append(
                f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            )
        parts.append("</table>")
        if table := "\n".join(self.attrs.get("table", [])):
            parts.append(f"<pre>{html.escape(table)}</pre>")
        for warning in self.attrs["warnings"]:
            parts.append(f"<p><strong>Warning:</strong> {html.escape(warning)}</p>")
        parts.append(_folded("dataset", self.dataset))
        parts += [_folded(f"groups[{name!r}]", group) for name, group in self._shown()]
        parts += [f"<p>{line}</p>" for line in self._more_groups()]
        return "<div>" + "\n".join(parts) + "</div>"

    def _shown(self) -> list[tuple[str, xr.Dataset]]:
        return self._filled()[:_MOST_GROUPS_SHOWN]

    def _filled(self) -> list[tuple[str, xr.Dataset]]:
        """Some groups only hold others."""
        return [(name, group) for name, group in self.groups.items() if group.variables]

    def _more_groups(self) -> list[str]:
        more = len(self._filled()) - _MOST_GROUPS_SHOWN
        return [f"... and {more:,} more in groups"] if more > 0 else []


class _Groups(Mapping[str, xr.Dataset]):
    def __init__(self, datasets: dict[str, xr.Dataset]) -> None:
        self._datasets = datasets

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            present = ", ".join(list(self)[:_MOST_GROUPS_SHOWN]) or "none"
            raise KeyError(f"The result has no group {name!r}. It has: {present}.")
        return self._datasets[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._datasets)

    def __len__(self) -> int:
        return len(self._datasets)

    def __repr__(self) -> str:
        return "\n".join(aligned([[name, _outline(group)] for name, group in self.items()])) or "{}"


def _dataset(variables: Mapping[str, Variable]) -> xr.Dataset:
    """Decoded as from a store: with coordinates, and with times as dates."""
    raw = {name: (v.dimensions, v.values, v.attributes) for name, v in variables.items()}
    decoded = xr.decode_cf(xr.Dataset(raw)).load()
    for name, variable in variables.items():
        if variable.values.dtype.kind == "T" and name not in decoded.coords:
            decoded.variables[name].data = variable.values  # decoding has made objects of them
            decoded.variables[name].encoding.clear()
    return with_object_labels(decoded)


def _outline(dataset: xr.Dataset) -> str:
    sizes = ", ".join(f"{name}: {size:,}" for name, size in dataset.sizes.items())
    largest_first = sorted(map(str, dataset.data_vars), key=lambda name: -dataset[name].size)
    names = largest_first[:_MOST_VARIABLES_NAMED]
    if len(largest_first) > len(names):
        names.append("...")
    return f"({sizes}) {', '.join(names)}"


def _folded(title: str, dataset: xr.Dataset) -> str:
    heading = f"<code>{html.escape(title)}</code> {html.escape(_outline(dataset))}"
    return f"<details><summary>{heading}</summary>{dataset._repr_html_()}</details>"
