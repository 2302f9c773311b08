"""The weights of a STARIMA job, from any of their sources, with sites matched by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sthpc.errors import InputError
from sthpc.io.gal import read_gal
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.columns import positions, read_numbers, rows_of_sites
from sthpc.kinds.inputs.crs import frame_of
from sthpc.kinds.inputs.files import Inputs, rows_text
from sthpc.kinds.starima.settings import Edges, Sites, WeightSettings
from sthpc.methods.geometry import first_at_same_place
from sthpc.methods.starima.weights import Weights

_MOST_NAMED = 8
_MOST_LAID_OUT = 10_000_000


def read_weights(
    asked: WeightSettings | None, file: Sites | None, sites: Sequence[str] | None, inputs: Inputs
) -> tuple[Weights, Sequence[str]]:
    """For these `sites`; or without data, for those of the source, which are returned."""
    if asked is None:
        if sites and len(sites) > 1:
            raise inputs.error("weights is missing. Say who neighbours whom, as in weights.paths.")
        return Weights([]), sites or ["1"]
    weights, names = inputs.once((asked, file, sites), lambda: _read(asked, file, sites, inputs))
    for order in range(1, weights.order + 1) if asked.isolated == "error" else ():
        if len(alone := weights.isolated(order)):
            listed = ", ".join(names[n] for n in alone[:_MOST_NAMED]) + ", ..." * (
                len(alone) > _MOST_NAMED
            )
            raise inputs.error(
                f"{len(alone):,} site{'s' * (len(alone) > 1)} without a neighbour of order "
                f"{order}: "
                f'{listed}. Reach further, or set weights.isolated = "allow" to take that lag as 0.'
            )
    return weights, names


def _read(
    asked: WeightSettings, file: Sites | None, sites: Sequence[str] | None, inputs: Inputs
) -> tuple[Weights, Sequence[str]]:
    if file:
        return _from_coordinates(asked, file, sites, inputs)
    order = asked.order or 1
    if asked.paths or asked.tables:
        files = [TableFile(path=path) for path in asked.paths or ()]
        files += [TableFile(table=table) for table in asked.tables or ()]
        matrices = []
        for number, origin in enumerate(files, 1):
            key = f"weights.{'paths' if asked.paths else 'tables'}.{number}"
            names, matrix = _labelled_matrix(origin, key, inputs)
            sites = sites or names
            matrices.append(_among(matrix, sites, names, origin.path or key))
        return Weights(matrices, standardize=asked.standardize), sites or []
    if asked.edges or asked.gal:
        if asked.edges:
            source = asked.edges.path or "weights.edges.table"
            a, b, values = _edges(asked.edges, inputs)
            names = list(dict.fromkeys([*a, *b, *(sites or ())]))  # a list cannot show a lone site
        else:
            source, links = str(asked.gal), read_gal(inputs.locate(str(asked.gal), "weights.gal"))
            a, b = (
                [site for site in links for _ in links[site]],
                [n for own in links.values() for n in own],
            )
            names, values = list(links), np.ones(len(a))
        where = positions(a, names, source), positions(b, names, source)
        graph = sparse.coo_array((values, where), (len(names), len(names))).tocsr()
        return Weights.from_graph(
            _among(graph, sites or names, names, source), order, asked.standardize
        ), sites or names

    layout = asked.grid or ([1, asked.line] if isinstance(asked.line, int) else [asked.line])
    if isinstance(layout[0], int):
        if layout[0] * layout[1] > _MOST_LAID_OUT:
            raise inputs.error(f"the weights have over {_MOST_LAID_OUT:,} sites. Use fewer.")
        layout = np.arange(1, layout[0] * layout[1] + 1).reshape(layout).tolist()
    names = [str(name) for row in layout for name in row]
    places = np.array(list(np.ndindex(len(layout), len(layout[0]))), np.float64)
    key = f"{inputs.source}: weights.{'grid' if asked.grid else 'line'}"
    return Weights.by_distance(places[positions(sites or names, names, key)], order), sites or names


def _among(matrix: Any, sites: Sequence[str], names: Sequence[str], source: str) -> Any:
    rows = positions(sites, names, source)
    if len(rows) < len(names):
        extra = next(name for name in names if name not in set(sites))
        raise InputError(f"{source} has the site {extra!r}, which the data lack. Remove it there.")
    if (own := np.flatnonzero(matrix.diagonal())).size:
        raise InputError(f"{source}: {names[own[0]]} is its own neighbour. Give it a weight of 0.")
    return sparse.csr_array(matrix)[rows][:, rows]


def _labelled_matrix(file: TableFile, key: str, inputs: Inputs) -> tuple[list[str], Any]:
    table = inputs.table(file, key, [])
    label, *columns = table.columns
    if "index" in table.unlisted and len(table.columns) == len(table):
        label = "index"  # a square DataFrame
        columns = list(table.columns)
    rows = table.labels(label, key).tolist()
    if len(rows) != len(columns):
        raise InputError(
            f"{table.path} has {len(rows):,} rows and {len(columns):,} columns of weights. It must "
            "be square, with the sites' names in its first row and its first column."
        )
    values = read_numbers(table, [(name, key) for name in columns], "weights")
    values = values[:, positions(rows, columns, f"The header of {table.path}")]
    np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    # A table with zeros written out does not mean its gaps as zeros.
    if np.isnan(values).any() and np.count_nonzero(values == 0) > len(values):
        row = table.rows[np.argmax(np.isnan(values).any(axis=1))]
        raise InputError(f"{table.path}, row {row}: a weight is missing. Fill it in, or write 0.")
    values = np.nan_to_num(values)
    if (values < 0).any():
        row = table.rows[np.argmax((values < 0).any(axis=1))]
        raise InputError(f"{table.path}, row {row}: a weight is negative. Correct it.")
    return rows, sparse.csr_array(values)


def _edges(file: Edges, inputs: Inputs) -> tuple[list[str], list[str], np.ndarray]:
    table = inputs.table(file, "weights.edges", [file.source, file.to])
    a, b = (
        table.labels(file.source, "weights.edges.from"),
        table.labels(file.to, "weights.edges.to"),
    )
    values = table.numbers(file.weight, "weights.edges.weight") if file.weight else np.ones(len(a))
    if (bad := (a == "") | (b == "") | ~(values >= 0)).any():
        rows = rows_text(table.rows[bad].tolist())
        raise InputError(
            f"{table.path}, {rows}: an edge needs two sites, and a weight of 0 or more."
        )
    links = {} if file.directed else dict(zip(zip(b, a, strict=True), values, strict=True))
    links |= dict(zip(zip(a, b, strict=True), values, strict=True))
    return [own for own, _ in links], [own for _, own in links], np.array(list(links.values()))


def _from_coordinates(
    asked: WeightSettings, file: Sites, sites: Sequence[str] | None, inputs: Inputs
) -> tuple[Weights, Sequence[str]]:
    table, frame = (
        inputs.table(file, "sites", [file.x, file.y]),
        frame_of(file.crs, inputs, "sites.crs"),
    )
    places = read_numbers(table, [(file.x, "sites.x"), (file.y, "sites.y")], "sites")
    frame.check_places(places, table)
    sites = (
        sites or table.labels(file.site or next(filter(None, table.columns)), "sites.site").tolist()
    )
    rows = rows_of_sites(table, file.site, sites, "sites.site")
    places = places[rows]
    if (lacking := np.isnan(places).any(axis=1)).any():
        raise InputError(
            f"{table.path}, {rows_text(table.rows[rows[lacking]].tolist())}: add the coordinates."
        )
    if asked.nearest:
        if asked.nearest[-1] >= len(sites):
            raise inputs.error(f"a site has only {len(sites) - 1:,} others. Lower weights.nearest.")
        return Weights.nearest(places, asked.nearest, frame.sphere), sites
    if asked.bands:
        return Weights.bands(places, asked.bands, frame.sphere), sites
    first = first_at_same_place(places, sphere=False)
    if (twice := np.flatnonzero(first != np.arange(len(first)))).size:
        both = rows_text(table.rows[rows[[first[twice[0]], twice[0]]]].tolist())
        raise InputError(
            f"{table.path}, {both}: two sites at one place. A lattice has one at each."
        )
    return Weights.by_distance(places, asked.order or 1), sites
