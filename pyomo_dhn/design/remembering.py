"""Leaves on each network what `results` needs beside its variables."""

import numpy as np

from ..blocks.labels import label
from ..blocks.tables import fingerprint
from .evaluation.operation import Design
from .evaluation.prospects import Trial
from .explain.binding import exceeded, limit_rows
from .explain.reasons import bottlenecks, left_out
from .outcome import Outcome


def remember(design: Design, outcome: Outcome, trials: dict[int, Trial]) -> None:
    x, district = outcome.x, design.district
    assert x is not None
    consumers, connected = district.blocks["consumer"], design.layout.connected
    peaks = district.consumers.peak
    columns = {"marginal_cost_per_kw": np.full(len(consumers), np.nan)}
    if outcome.multipliers is not None and outcome.feasible:
        columns["marginal_cost_per_kw"] = np.where(
            connected & (x[peaks] > 0), outcome.sensitivities(peaks), np.nan
        )
    if (district.consumers.connected >= 0).any():
        reasons = left_out(design, trials)
        columns["connected"] = connected.astype(int)
        columns["left_out_because"] = np.array([reasons.get(k) for k in range(len(consumers))], object)
    for consumer, kw in zip(consumers, x[peaks].tolist(), strict=True):
        if not consumer.network.simulating:
            consumer.keep(designed_kw=kw)
    old_pipes = bottlenecks(design)
    for number, network in enumerate(district.blocks["network"]):
        mine = {label(consumer): k for k, consumer in enumerate(consumers) if consumer.network is network}
        network.consumer_notes = {
            name: {id_: values[k] for id_, k in mine.items()} for name, values in columns.items()
        }
        network.solve_summary = outcome.figures | {"limits": limit_rows(design, number)}
        if over := exceeded(design, number):
            network.solve_summary["exceeded"] = over
        if own := [entry for arc, entry in old_pipes.items() if district.pipes.network[arc] == number]:
            network.solve_summary["bottlenecks"] = own
        network.solved_fingerprint = fingerprint(
            network, lambda v: float(x[district.program.columns_of([v])[0]])
        )
