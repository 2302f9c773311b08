"""The weights of a STARIMA job, from any of their sources, with sites matched by name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sthpc._text import counted, rows_text
from sthpc.engine.results import Summary
from sthpc.errors import InputError
from sthpc.io.gal import read_gal
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.columns import positions, read_numbers, rows_of_sites
from sthpc.kinds.inputs.coordinates import Coordinates, find_coordinates
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows
from sthpc.kinds.starima.settings import Edges, Polygons, Sites, WeightSettings
from sthpc.methods.arrays import Floats
from sthpc.methods.domain import PLANE
from sthpc.methods.starima.weights import Weights

_MOST_NAMED = 8
_MOST_LAID_OUT = 10_000_000


class SiteWeights(NamedTuple):
    weights: Weights
    sites: Sequence[str]
    known: Summary = Summary()  # what there is to say of the sites' coordinates


class _Links(NamedTuple):
    """Each of the `sources` has the target beside it as a neighbour, with that weight."""

    sources: list[str]
    targets: list[str]
    weights: Floats


def read_weights(
    asked: WeightSettings | None, file: Sites | None, sites: Sequence[str] | None, inputs: Inputs
) -> SiteWeights:
    """For these `sites`; or without data, for those of the source."""
    if asked is None:
        if sites and len(sites) > 1:
            raise inputs.error("weights is missing. Say who neighbours whom, as in weights.paths.")
        return SiteWeights(Weights([]), sites or ["1"])
    result = inputs.once((asked, file, sites), lambda: _read(asked, file, sites, inputs))
    if asked.isolated == "error":
        _check_no_site_is_isolated(result.weights, result.sites, inputs)
    return result


def _check_no_site_is_isolated(weights: Weights, sites: Sequence[str], inputs: Inputs) -> None:
    for order in range(1, weights.order + 1):
        isolated = weights.isolated(order)
        if len(isolated):
            listed = ", ".join(sites[row] for row in isolated[:_MOST_NAMED])
            if len(isolated) > _MOST_NAMED:
                listed += ", ..."
            raise inputs.error(
                f"{counted(len(isolated), 'site')} without a neighbour of order {order}: {listed}. "
                'Reach further, or set weights.isolated = "allow" to take that lag as 0.'
            )


def _read(
    asked: WeightSettings, file: Sites | None, sites: Sequence[str] | None, inputs: Inputs
) -> SiteWeights:
    if file:
        return _from_coordinates(asked, file, sites, inputs)
    if asked.paths or asked.tables:
        return _from_matrices(asked, sites, inputs)
    if asked.edges or asked.gal:
        return _from_graph(asked, sites, inputs)
    if asked.polygons:
        return _from_polygons(asked, asked.polygons, sites, inputs)
    return _from_layout(asked, sites, inputs)


def _from_matrices(
    asked: WeightSettings, sites: Sequence[str] | None, inputs: Inputs
) -> SiteWeights:
    files = [TableFile(path=path) for path in asked.paths or ()]
    files += [TableFile(table=table) for table in asked.tables or ()]
    matrices = []
    for number, file in enumerate(files, 1):
        key = f"weights.{'paths' if asked.paths else 'tables'}.{number}"
        names, matrix = _labelled_matrix(file, key, inputs)
        sites = sites or names
        matrices.append(_in_order_of(sites, matrix, names, file.path or key))
    return SiteWeights(Weights(matrices, standardize=asked.standardize), sites or [])


def _from_graph(asked: WeightSettings, sites: Sequence[str] | None, inputs: Inputs) -> SiteWeights:
    if asked.edges:
        source = asked.edges.path or "weights.edges.table"
        links = _read_edges(asked.edges, inputs)
        # A list of edges cannot show a site that has none.
        names = list(dict.fromkeys([*links.sources, *links.targets, *(sites or ())]))
    else:
        source = str(asked.gal)
        neighbors = read_gal(inputs.locate(source, "weights.gal"))
        names = list(neighbors)
        sources = [site for site in names for _ in neighbors[site]]
        targets = [target for site in names for target in neighbors[site]]
        links = _Links(sources, targets, np.ones(len(sources)))
    cells = positions(links.sources, names, source), positions(links.targets, names, source)
    graph = sparse.coo_array((links.weights, cells), (len(names), len(names))).tocsr()
    sites = sites or names
    graph = _in_order_of(sites, graph, names, source)
    return SiteWeights(Weights.from_graph(graph, asked.order or 1, asked.standardize), sites)


def _from_polygons(
    asked: WeightSettings, file: Polygons, sites: Sequence[str] | None, inputs: Inputs
) -> SiteWeights:
    from sthpc.io.vectors.polygons import polygons_of, touching_pairs

    key = "weights.polygons"
    table = inputs.table(file, key, [])
    shapes = polygons_of(table, key)
    if not (table.columns or file.site):
        raise InputError(f"{table.path} has no column to name the sites. Add one.")
    sites = sites or table.labels(file.site or table.columns[0], f"{key}.site").tolist()
    shapes = shapes[rows_of_sites(table, file.site, sites, f"{key}.site")]
    pairs = touching_pairs(shapes, along_edges=file.touch == "edge")
    graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(sites), len(sites)))
    return SiteWeights(Weights.from_graph((graph + graph.T).tocsr(), asked.order or 1), sites)


def _from_layout(asked: WeightSettings, sites: Sequence[str] | None, inputs: Inputs) -> SiteWeights:
    """A grid or a line, given by its size or by the names of its sites."""
    layout = asked.grid or ([1, asked.line] if isinstance(asked.line, int) else [asked.line])
    if isinstance(layout[0], int):
        rows, columns = layout
        if rows * columns > _MOST_LAID_OUT:
            raise inputs.error(f"the weights have over {_MOST_LAID_OUT:,} sites. Use fewer.")
        layout = np.arange(1, rows * columns + 1).reshape(layout).tolist()
    names = [str(name) for row in layout for name in row]
    sites = sites or names
    key = f"{inputs.source}: weights.{'grid' if asked.grid else 'line'}"
    places = np.array(list(np.ndindex(len(layout), len(layout[0]))), np.float64)
    places = places[positions(sites, names, key)]
    return SiteWeights(Weights.by_distance(places, asked.order or 1), sites)


def _in_order_of(sites: Sequence[str], matrix: Any, names: Sequence[str], source: str) -> Any:
    """The rows and columns of the matrix have these `names`, which must be those of the sites."""
    rows = positions(sites, names, source)
    if len(rows) < len(names):
        extra = next(name for name in names if name not in set(sites))
        raise InputError(f"{source} has the site {extra!r}, which the data lack. Remove it there.")
    loops = np.flatnonzero(matrix.diagonal())
    if len(loops):
        name = names[loops[0]]
        raise InputError(f"{source}: {name} is its own neighbour. Give it a weight of 0.")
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


def _read_edges(file: Edges, inputs: Inputs) -> _Links:
    table = inputs.table(file, "weights.edges", [file.source, file.to])
    sources = table.labels(file.source, "weights.edges.from")
    targets = table.labels(file.to, "weights.edges.to")
    weights = np.ones(len(sources))
    if file.weight:
        weights = table.numbers(file.weight, "weights.edges.weight")
    bad = (sources == "") | (targets == "") | ~(weights >= 0)
    if bad.any():
        rows = rows_text(table.rows[bad].tolist())
        raise InputError(
            f"{table.path}, {rows}: an edge needs two sites, and a weight of 0 or more."
        )
    edges = list(zip(sources, targets, weights, strict=True))
    # An edge that is listed both ways keeps the weight of each.
    links = {} if file.directed else {(b, a): weight for a, b, weight in edges}
    links |= {(a, b): weight for a, b, weight in edges}
    return _Links([a for a, _ in links], [b for _, b in links], np.array(list(links.values())))


def _from_coordinates(
    asked: WeightSettings, file: Sites, sites: Sequence[str] | None, inputs: Inputs
) -> SiteWeights:
    table = inputs.table(file, "sites", [file.x, file.y])
    coordinates = Coordinates.asked(file.x, file.y, file.crs, "sites", inputs)
    coordinates = find_coordinates(table, coordinates, inputs, [file.site])
    places = read_numbers(table, coordinates.keys, "sites")
    coordinates.check_range(places, TableRows(table.path, "sites", table.rows))
    if not sites:
        column = file.site or next(name for name in table.columns if name)
        sites = table.labels(column, "sites.site").tolist()
    rows = rows_of_sites(table, file.site, sites, "sites.site")
    places = places[rows]
    if (lacking := np.isnan(places).any(axis=1)).any():
        raise InputError(
            f"{table.path}, {rows_text(table.rows[rows[lacking]].tolist())}: add the coordinates."
        )
    where = TableRows(table.path, "sites", table.rows[rows])
    warnings = coordinates.about_rows(places, where) + coordinates.doubts(places)
    weights = _weights_of_places(asked, places, coordinates.frame.sphere, where, inputs)
    return SiteWeights(weights, sites, coordinates.known | Summary(warnings=tuple(warnings)))


def _weights_of_places(
    asked: WeightSettings, places: Floats, sphere: bool, where: TableRows, inputs: Inputs
) -> Weights:
    if asked.nearest:
        if asked.nearest[-1] >= len(places):
            raise inputs.error(
                f"a site has only {len(places) - 1:,} others. Lower weights.nearest."
            )
        return Weights.nearest(places, asked.nearest, sphere)
    if asked.bands:
        return Weights.bands(places, asked.bands, sphere)
    first = PLANE.first_at_same_place(places)
    if (twice := np.flatnonzero(first != np.arange(len(first)))).size:
        both = rows_text(where.rows[[first[twice[0]], twice[0]]].tolist())
        raise InputError(
            f"{where.path}, {both}: two sites at one place. A lattice has one at each."
        )
    return Weights.by_distance(places, asked.order or 1)
