"""An earlier result, in a district's own numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...blocks.labels import label
from ...case import InputError, Results
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.pipe_choices import UNBUILT
from .design import Design

#: The choices besides pipes and customers: a result's table, the kind of its blocks, and their variable.
_STATIONS = (
    ("producers", "producer", "built"),
    ("pumps", "pump", "installed"),
    ("storages", "producer", "volume_m3"),
)


@dataclass(frozen=True)
class Earlier:
    """Per arc of the district. One that the result does not know counts as not built."""

    results: Results
    ids: pd.Index
    pipe: pd.Series  # its name
    size: Ints  # `UNBUILT` also where the catalogue no longer has that pipe
    flow: Floats  # the largest in any situation

    @classmethod
    def of(cls, results: Results, district: District) -> "Earlier":
        if len(district.networks) != 1:
            raise InputError("keep: a result describes one network, but the model has several")
        ids = pd.Index(map(label, district.blocks["arc"]))
        arcs = results.arcs.set_index("id").reindex(index=ids, columns=["pipe"])
        if not arcs["pipe"].notna().any():
            raise InputError("keep: no pipe of that design lies on an arc of this case")
        flows = results.tables.get("arcs_by_period", results.arcs)
        largest = flows["flow_m3_per_s"].abs().groupby(flows["id"]).max()
        return cls(
            results=results,
            ids=ids,
            pipe=arcs["pipe"],
            size=pd.Index(district.networks[0].catalogue.names).get_indexer(arcs["pipe"]),
            flow=largest.reindex(ids).fillna(0.0).to_numpy(),
        )

    @property
    def built(self) -> Mask:
        return np.asarray(self.pipe.notna())

    def differs(self, design: Design) -> Mask:
        """Per arc, whether the design has another pipe there."""
        return np.asarray((design.size != self.size) | (design.layout.built != self.built))

    def has_the_task_of(self, design: Design) -> bool:
        """Whether the same trenches serve the same loads. The flows may still differ, with the operation."""
        district = design.district
        blocks = district.blocks["consumer"]
        before = self._choices("consumers", "peak_kw", blocks, 0.0) * self._choices(
            "consumers", "connected", blocks, 1.0
        )
        now = design.x[district.consumers.peak] * design.layout.connected
        is_known = ~np.isnan(before)  # an exchanger is not
        return bool(
            (design.layout.built == self.built).all() and np.allclose(before[is_known], now[is_known])
        )

    def flow_changes(self, design: Design) -> Floats:
        """Per arc, as a share of the larger of the two flows."""
        links = design.district.links
        flow = np.zeros(len(self.flow))
        np.maximum.at(flow, links.arc, abs(design.x[links.flow]))
        return np.asarray(abs(flow - self.flow) / np.maximum(flow, self.flow).clip(min=np.finfo(float).tiny))

    def with_its_customers(self, district: District) -> District:
        """Each optional consumer is connected if it was, and if it still can be."""
        consumers = district.consumers
        was_connected = self._choices("consumers", "connected", district.blocks["consumer"], unstated=1.0)
        connected = (was_connected > 0) & district.servable
        held = _held(district, consumers.connected[consumers.optional].numbers, connected[consumers.optional])
        return replace(held, consumers=replace(consumers, optional=np.zeros(len(connected), bool)))

    def with_its_stations(self, district: District) -> District:
        """The same sites have a plant, the same pumps are installed, and the tanks are as large."""
        program = district.program
        for table, kind, name in _STATIONS:
            blocks = district.blocks[kind]
            if table == "storages":
                blocks = [feeder.tank for feeder in blocks if feeder.tank is not None]
            variables = [block.component(name) for block in blocks]
            columns = program.variables.find(
                v if v is None or v.is_variable_type() else None for v in variables
            )
            was_chosen = self._choices(table, name, blocks, unstated=np.nan)[columns.present]
            is_free = program.lower[columns.numbers] < program.upper[columns.numbers]
            held = is_free & ~np.isnan(was_chosen)
            district = _held(district, columns.numbers[held], was_chosen[held])
        return district

    def _choices(self, table: str, column: str, blocks: Any, unstated: float) -> Floats:
        """NaN for an element that the result does not have."""
        frame = getattr(self.results, table, None)
        frame = self.results.tables.get(table, pd.DataFrame(columns=["id"])) if frame is None else frame
        stated = frame.set_index("id").reindex(columns=[column])[column].astype(float).fillna(unstated)
        return np.asarray(stated.reindex(list(map(label, blocks))))

    def compared(self, design: Design) -> dict[str, Any]:
        """For the summary: the earlier figures, and each pipe that is not as it was."""
        names = design.district.networks[0].catalogue.names
        pipes = [
            {
                "arc": self.ids[arc],
                "before": self.pipe.iloc[arc] if self.built[arc] else None,
                "after": None if design.size[arc] == UNBUILT else names[design.size[arc]],
            }
            for arc in np.flatnonzero(self.differs(design))
        ]
        arcs = self.results.arcs
        gone = arcs[arcs["pipe"].notna() & ~arcs["id"].isin(self.ids)]
        pipes += [{"arc": row.id, "before": row.pipe, "after": None} for row in gone.itertuples()]
        summary = self.results.summary
        before = {name: summary[name] for name in ("total_cost", "net_present_value") if name in summary}
        return {"before": before, "pipes": pipes}


def _held(district: District, columns: Ints, values: Any) -> District:
    at = (columns, values)
    return replace(district, program=district.program.changed(start=at, lower=at, upper=at))
