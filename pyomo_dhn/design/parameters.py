"""The tuning constants of sizing and of the search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Work is counted in moves and iterations, never in seconds, so that a seed always gives the same design."""

    #: IPOPT iterations times nodes, after which no further loops or shared plants are tried.
    ipopt_budget: float = 1.5e6
    #: What an IPOPT iteration costs beside its nodes, in nodes.
    iteration_overhead: int = 600
    #: The most turns of sizing and simulating one layout.
    sizing_rounds: int = 8
    #: The most linearized steps that repair sizes, and that improve those of the best design.
    repair_rounds: int = 8
    improving_rounds: int = 4
    #: One such step watches so many rows, weighs so many changes, and gives HiGHS so many nodes.
    step_rows: int = 60
    step_changes: int = 300
    step_nodes: int = 200
    #: Shares of today's heads to size for, in turn, where a constraint might yield to lower pressure losses.
    head_shares: tuple[float, ...] = (0.9, 0.8, 0.65, 0.5, 0.3)

    #: Turns of choosing a host's integers, and linear steps for a large one. HiGHS stops at this gap or so many nodes.
    host_rounds: int = 4
    host_steps: int = 60
    host_gap: float = 1e-3
    host_nodes: int = 500

    #: Above this gap the bound gets so much more work, as `LowerBound.tighten` counts it. Towards a wanted gap, each
    #: round gets so many times that, and must narrow it by so much for another to follow.
    usual_gap: float = 0.05
    bound_work: float = 1e8
    more_bound_work: float = 10.0
    least_narrowing: float = 2e-4
    #: A candidate is operated in full unless it is dearer than the best by this multiple of the most that doing so
    #: has gained, plus this share of the best's size.
    hope: float = 1.2
    doubt: float = 0.003

    #: Up to so many arcs, or optional consumers, it is cheap to try each thing on the model itself.
    few_arcs: int = 600
    few_consumers: int = 12
    #: The temperature at which annealing starts, in units of a typical arc's cost: the first run, a run for a
    #: feasible layout, and a run that improves a good one. All of them end at the last.
    hot: float = 0.6
    warm: float = 0.3
    cool: float = 0.15
    frozen: float = 0.004
    #: Steps of temperature, fewer on a tiny network, and further ones that accept only gains.
    sweeps: int = 120
    sweeps_per_chord: int = 6
    quenching_sweeps: int = 6
    #: Prices on heat loss, as multiples of the investment, to try in turn while no design is feasible.
    heat_loss_weights: tuple[float, ...] = (0.0, 0.0, 5.0)
    #: Shares of each pump's most lift to find routes for, and the kPa under which a pump is idle.
    lift_shares: tuple[float, ...] = (1.0, 0.0)
    idle_lift_kpa: float = 0.1
    #: Sizes are also tried that seem to need this share of the highest lift beyond the head allowed.
    spare_lift: float = 0.03
    #: Of the multipliers of pressure; `Annealer._update_multipliers` has the formula.
    share_step: float = 4.0
    least_log_share: float = -9.0
    scarcity_step: float = 2.0
    most_excess: float = 0.3
    #: Exchanges times nodes in a search for warmer routes, and the most exchanges on a small network.
    warming_work: int = 2_000_000
    warming_exchanges: int = 4000

    def exchanges(self, chords: int) -> int:
        """How many one annealing run tries."""
        return min(5000 * chords, 1_200_000 + 500 * chords)

    def breadth(self, arcs: int) -> int:
        """How many layouts of one kind are worth simulating."""
        return min(max(4000 // (arcs + 300), 2), 10)

    def near_tie(self, arcs: int) -> float:
        """The share of the cost within which the surrogate cannot tell two layouts apart."""
        return min(0.05, 1.5 / arcs)

    def temperature_scan(self, points: int) -> tuple[int, int]:
        """Supply temperatures in each round of a scan, and its rounds."""
        return (9, 3) if points < 2500 else (5, 2)
