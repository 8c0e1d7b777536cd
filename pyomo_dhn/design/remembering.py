"""Leaves on each network what `results` needs beside its variables."""

from typing import Any

import numpy as np

from ..blocks.fingerprint import fingerprint
from ..blocks.labels import label
from ..blocks.roster import Read, Roster
from ..engine.program import Floats
from .evaluation.design import Design
from .evaluation.prospects import Trial
from .explain.binding import exceeded, limit_rows
from .explain.reasons import bottlenecks, left_out
from .outcome import Outcome


def remember(design: Design, outcome: Outcome, trials: dict[int, Trial]) -> None:
    district = design.district
    x = outcome.x
    assert x is not None
    consumers = district.blocks["consumer"]
    notes = _consumer_notes(design, outcome, trials)
    if not any(network.simulating for network in district.blocks["network"]):
        Roster(consumers).write(
            lambda consumer, kw: consumer.keep(designed_kw=kw), x[district.consumers.peak]
        )

    def solved_values(elements: Roster, read: Read) -> Floats:
        return x[elements.numbers(district.program.variables, read).numbers]

    old_pipes = bottlenecks(design)
    for number, network in enumerate(district.blocks["network"]):
        members = {label(consumer): k for k, consumer in enumerate(consumers) if consumer.network is network}
        network.consumer_notes = {
            name: {id_: values[k] for id_, k in members.items()} for name, values in notes.items()
        }
        network.solve_summary = outcome.figures | _findings(design, number, old_pipes)
        network.solved_fingerprint = fingerprint(network, solved_values)


def _consumer_notes(design: Design, outcome: Outcome, trials: dict[int, Trial]) -> dict[str, np.ndarray]:
    """Columns for the table of consumers, over all networks."""
    assert outcome.x is not None
    consumers = design.district.consumers
    connected = design.layout.connected
    count = len(design.district.blocks["consumer"])

    marginal_cost = np.full(count, np.nan)
    if outcome.multipliers is not None and outcome.feasible:
        served = connected & (outcome.x[consumers.peak] > 0)
        marginal_cost = np.where(served, outcome.sensitivities(consumers.peak), np.nan)
    notes: dict[str, np.ndarray] = {"marginal_cost_per_kw": marginal_cost}
    if consumers.connected.present.any():
        reasons = left_out(design, trials)
        notes["connected"] = connected.astype(int)
        notes["left_out_because"] = np.array([reasons.get(k) for k in range(count)], object)
    return notes


def _findings(design: Design, network: int, old_pipes: dict[int, dict[str, Any]]) -> dict[str, Any]:
    """One network's limits, and if it has any, the places that exceed them and its bottlenecks."""
    findings = {"limits": limit_rows(design, network)}
    if over := exceeded(design, network):
        findings["exceeded"] = over
    network_of_arc = design.district.pipes.network
    if inside := [entry for arc, entry in old_pipes.items() if network_of_arc[arc] == network]:
        findings["bottlenecks"] = inside
    return findings
