"""Where to draw a result's nodes and arcs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..case import Results
from ..case.lines import line, rings
from ..design.algorithms.graph import Graph
from .equipment import equipment_of


@dataclass(frozen=True)
class Drawing:
    places: np.ndarray  # x and y for each row of the nodes
    lines: list[np.ndarray]  # the points of each arc
    schematic: bool


def node_numbers(results: Results, ids: pd.Series) -> np.ndarray:
    return pd.Index(results.nodes["id"]).get_indexer(ids)


def graph_of(results: Results) -> Graph:
    return Graph(
        len(results.nodes), *(node_numbers(results, results.arcs[end]) for end in ("from_node", "to_node"))
    )


def exchanger_ends(results: Results) -> np.ndarray:
    """A row of primary nodes and one of secondary nodes, for the exchangers that have both in this network."""
    columns = ["primary_node", "secondary_node"]
    table = results.tables.get("heat_exchangers", pd.DataFrame(columns=columns)).dropna(subset=columns)
    return np.array([node_numbers(results, table[column]) for column in columns])


def equipment_places(results: Results, picture: Drawing) -> dict[str, np.ndarray]:
    """By table, x and y for each row. They are NaN for an element that stands on no node or arc of this network."""
    found = {}
    for table, kind in equipment_of(results).items():
        places = pd.DataFrame(picture.places, index=results.nodes["id"])
        found[table] = places.reindex(_standing_at(results, kind.rows)).to_numpy()
    return found


def _standing_at(results: Results, rows: pd.DataFrame) -> pd.Series:
    """Each row's node: the end of its `arc` where the water enters, else its `node`, else its last `*_node`."""
    candidates = []
    if "arc" in rows:
        arcs = results.arcs.set_index("id")
        inlets = arcs["to_node"].where(arcs["flow_m3_per_s"] < 0, arcs["from_node"])
        candidates.append(rows["arc"].map(inlets))
    if "node" in rows:
        candidates.append(rows["node"])
    candidates += [rows[column] for column in reversed(rows.columns) if str(column).endswith("_node")]
    nodes = pd.Series(None, index=rows.index, dtype=object)
    for candidate in candidates:
        usable = nodes.isna() & candidate.isin(results.nodes["id"])
        nodes[usable] = candidate[usable].to_numpy(object)
    return nodes


def drawing(results: Results) -> Drawing:
    """True positions and lines where every node has coordinates, and a schematic tree otherwise."""
    places = results.nodes.reindex(columns=["x", "y"]).to_numpy(float)
    graph = graph_of(results)
    if np.isnan(places).any():
        return _with_elbows(_schematic(results, graph), graph)
    texts = results.arcs.get("geometry", [None] * len(results.arcs))
    straight = np.stack([places[graph.first], places[graph.second]], axis=1)
    lines = [
        own if (own := line(text)) is not None else ends for text, ends in zip(texts, straight, strict=True)
    ]
    if "wall_m" in results.nodes:  # a building is drawn where its service arrives
        walled = results.nodes["wall_m"].notna().to_numpy()
        places = places.copy()
        for arc in np.flatnonzero(results.arcs["pipe"].notna() & walled[graph.second]):
            places[graph.second[arc]] = lines[arc][-1]
    return Drawing(places, lines, schematic=False)


def oriented_lines(results: Results, picture: Drawing) -> list[np.ndarray]:
    """Each from its arc's `from_node`, whichever way its geometry was drawn."""
    graph = graph_of(results)
    nodes = np.stack([picture.places[graph.first], picture.places[graph.second]], axis=1)
    ends = np.array([line[[0, -1]] for line in picture.lines]).reshape(-1, 2, 2)
    forward = np.linalg.norm(nodes - ends, axis=2).sum(axis=1)
    backward = np.linalg.norm(nodes - ends[:, ::-1], axis=2).sum(axis=1)
    turned = backward < forward
    return [line[::-1] if turn else line for line, turn in zip(picture.lines, turned, strict=True)]


def shared_schematic(variants: list[Results]) -> list[Drawing]:
    """One schematic of all their nodes and arcs, so that a node is at the same place in each."""

    def joined(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
        return pd.concat([frame[columns] for frame in frames], ignore_index=True)

    exchangers = [own.tables["heat_exchangers"] for own in variants if "heat_exchangers" in own.tables]
    union = replace(
        variants[0],
        nodes=joined([own.nodes for own in variants], ["id"]).drop_duplicates(),
        arcs=joined([own.arcs for own in variants], ["from_node", "to_node", "length_m", "pipe"]),
        producers=joined([own.producers for own in variants], ["node"]),
        tables={"heat_exchangers": joined(exchangers, ["primary_node", "secondary_node"])}
        if exchangers
        else {},
    )
    places = _schematic(union, graph_of(union))
    return [_with_elbows(places[node_numbers(union, own.nodes["id"])], graph_of(own)) for own in variants]


def _with_elbows(places: np.ndarray, graph: Graph) -> Drawing:
    """Right angles keep the branches of a tree apart."""
    lines = [_elbow(places[a], places[b]) for a, b in zip(graph.first, graph.second, strict=True)]
    return Drawing(places, lines, schematic=True)


def background(results: Results, kind: str) -> list[np.ndarray]:
    """The outlines of the streets, buildings or obstacles that an import kept."""
    if (shapes := results.tables.get("map_shapes")) is None:
        return []
    return [ring for text in shapes["geometry"][shapes["kind"] == kind] for ring in rings(text)]


def _elbow(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    left, right = (first, second) if first[0] <= second[0] else (second, first)
    return np.array([left, [left[0], right[1]], right])


def _schematic(results: Results, graph: Graph) -> np.ndarray:
    """Distance from the plant runs to the right, and each branch has a band of its own."""
    length = results.arcs["length_m"].to_numpy(float)
    roots = node_numbers(results, results.producers["node"])
    inner = exchanger_ends(results)
    graph = Graph(graph.nodes, np.r_[graph.first, inner[0]], np.r_[graph.second, inner[1]])
    built = np.r_[results.arcs["pipe"].notna(), np.ones(inner.shape[1], bool)]
    length = np.r_[length, np.zeros(inner.shape[1])]
    part = graph.parts(np.ones(len(length), bool))
    orphans = np.unique(part, return_index=True)[1]
    roots = np.r_[roots, orphans[~np.isin(part[orphans], part[roots])]]
    forest, _ = graph.shortest_paths(length * np.where(built, 1, 1e6), roots)
    x = forest.from_root(np.r_[length, 0.0][forest.arc])
    leaves = forest.totals((np.bincount(forest.parent + 1, minlength=graph.nodes + 1)[1:] == 0).astype(int))
    y = np.zeros(graph.nodes)
    free = np.zeros(graph.nodes + 1)
    for node in forest.order.tolist():
        y[node] = free[node] = free[forest.parent[node]]
        free[forest.parent[node]] += leaves[node]
    return np.c_[x, -y * max(x.max(), 1.0) / (1.5 * max(free[-1], 4))]
