"""The tuning constants of sizing and of the search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Work is counted in moves and iterations, never in seconds, so that a seed always gives the same design."""

    #: IPOPT iterations times nodes, after which no further loops or shared plants are tried.
    ipopt_budget: float = 1.5e6
    #: What an IPOPT iteration costs beside its nodes, in nodes.
    iteration_overhead: int = 600
    #: IPOPT's tolerances: for a candidate, and for an operation that only serves to size pipes by.
    search_tolerance: float = 1e-6
    sizing_tolerance: float = 1e-4
    #: With more situations than this, linear steps take IPOPT's place. They stop at a promised gain of this multiple
    #: of its tolerance, as a share of the objective.
    many_situations: int = 24
    linear_tolerance_multiple: float = 30.0
    #: A gain under this share of the cost is none. A stalled run of so many iterations without gain is at an optimum.
    least_gain: float = 1e-5
    long_run: int = 10

    #: A planner's rule of thumb, for first sizes where the case sets no limit.
    usual_gradient_pa_per_m: float = 150.0
    #: An arc that is there already may need a wider pipe, at about this share of a new trench.
    widening: float = 0.15
    #: After a network's first situation, another is sized only if a head exceeds this share of its cap.
    notable_head: float = 0.3
    #: Above this share of its cap, a plant's head is lowered by the pipes of the plants that it is joined to as well.
    strained_head: float = 0.9
    #: Turns of sizing and simulating one layout: the most, those that no budget cuts, and those without IPOPT.
    sizing_rounds: int = 8
    sure_sizing_rounds: int = 3
    rough_rounds: int = 2
    #: The share by which limits are tightened when sizes fail to meet them, and its growth in each turn.
    first_margin: float = 2e-4
    margin_growth: float = 4.0
    #: A limit binds within this share of its scale.
    binding_within: float = 1e-3
    #: No sizes mend a plant that is overloaded by this share.
    beyond_repair: float = 0.05
    #: Sizing for lower heads keeps this margin, and goes on while the violation falls under this share of the last.
    repair_margin: float = 1e-3
    repair_progress: float = 0.99
    #: The most linearized steps that repair sizes, and that improve those of the best design.
    repair_rounds: int = 8
    improving_rounds: int = 4
    #: The latter are repeated up to so often, while they gain this share of the objective.
    improving_turns: int = 12
    notable_gain: float = 2e-3
    #: One such step watches so many rows, weighs so many changes, and stops HiGHS at so many nodes or this gap.
    step_rows: int = 60
    step_changes: int = 300
    step_nodes: int = 200
    step_gap: float = 0.01
    #: So many steps are made even if the budget is spent.
    sure_steps: int = 2
    #: A row is watched within this share of its scale of its bound. With loops, so is a single arc's limit.
    watched_within: float = 0.2
    loop_limit_within: float = 0.02
    #: In one step, a pipe moves by so many sizes at most, and a nonlinear control by this share of its scale.
    size_reach: int = 2
    control_reach: float = 0.1
    #: The last step also tries sizes that seem to exceed their arc's limits by this share. A narrower pipe loses less
    #: heat, so less water flows, and one that is just over a limit may come to meet it.
    just_over: float = 0.05
    #: Shares of today's heads to size for, in turn, where a constraint might yield to lower pressure losses.
    head_shares: tuple[float, ...] = (0.9, 0.8, 0.65, 0.5, 0.3)

    #: HiGHS ends a dispatch at this gap, or after so many nodes.
    dispatch_gap: float = 2e-4
    dispatch_nodes: int = 200
    #: In a dispatch, so many of the core's longest arcs have whole sizes, if they have this share of its length.
    whole_sizes: int = 6
    whole_size_share: float = 0.1
    #: So many feeders, those whose losses cost most, are either in use or not. The others lose in proportion.
    whole_feeders: int = 12
    #: So many other links may rest, if their losses are this share of all costs.
    resting_links: int = 8
    resting_share: float = 5e-4
    #: Where no limit says otherwise, a dispatch takes a size to be good for this pressure gradient.
    economic_gradient_pa_per_m: float = 500.0
    #: A layout is given up if its dispatch falls short by this share, of the demand or of a pipe's flow.
    hopeless_shortfall: float = 0.15
    #: Simulations that bring the plants to their dispatched heat.
    matching_rounds: int = 3

    #: The widest pipes of a last resort are sized for this multiple of the flow, and shrunk in so many simulations.
    widest_flow_multiple: float = 3.0
    shrinking_trials: int = 30
    #: How often a candidate leaves out more optional consumers, where they overload a pipe that cannot be wider.
    shedding_rounds: int = 3

    #: Turns of choosing a host's integers, and linear steps for a large one. HiGHS stops at this gap or so many nodes.
    host_rounds: int = 4
    host_steps: int = 60
    host_gap: float = 1e-3
    host_nodes: int = 500
    #: The network's own inequalities enter such a step when they are this near their bounds.
    host_near: float = 0.5
    #: The trust region's first radius, as a share of each control's scale, and what a step without gain divides it by.
    host_radius: float = 0.5
    host_radius_divisor: float = 4

    #: The program over layout and sizes runs so often at most, each time to this gap.
    master_rounds: int = 8
    master_gap: float = 1e-3
    #: Within one such run, it is solved so often at most, each time without the pipes that were overloaded.
    fitting_rounds: int = 4
    #: The share of a plant's capacity that it lets reach the consumers. The rest is left for the pipes' losses.
    usable_capacity: float = 0.97

    #: The steps of the bound's relaxation, and the reach of its clusters in a town and in a village.
    bound_steps: int = 400
    bound_reach: float = 4.0
    widest_bound_reach: float = 12.0
    #: Towards a wanted gap, each round has so many times the steps and the reach of the last.
    more_bound_work: float = 2.0
    most_bound_rounds: int = 4
    #: Above the first gap the search tries the relaxation's routes and a second bound. Above the second, the result
    #: says which part is uncertain.
    usual_gap: float = 0.04
    wide_gap: float = 0.15
    #: A round must narrow the gap by so much for another to follow.
    least_narrowing: float = 2e-4
    #: A candidate is operated in full unless it is dearer than the best by this multiple of the most that doing so
    #: has gained, plus this share of the best's size.
    gain_multiple: float = 1.2
    cost_allowance: float = 0.003

    #: Up to so many arcs, or optional consumers, it is cheap to try each thing on the model itself.
    few_arcs: int = 600
    few_consumers: int = 12
    #: With more arcs than this, only one layout of each kind is simulated, and loops only where no tree will do.
    city_arcs: int = 50_000
    #: Likewise over a long year, with more arcs than this in all its situations together.
    many_links: int = 5000
    #: From so many states on, memory counts for more than the time that it takes to set up a layout's equations again.
    many_states: int = 200_000
    #: Up to so many of a host's binaries that change the loads are tried one by one.
    few_binaries: int = 40
    #: Up to so many arcs, shared plants are tried even where nothing calls for them.
    tiny_arcs: int = 60
    #: Joined plants and loops are slow to operate, and cannot win with more than this multiple of the trench.
    most_trench: float = 1.05

    #: Annealing temperatures are in units of a typical arc's cost. A run starts at one of these: to explore all
    #: layouts, to reroute under other conditions, to improve a good layout, or to mend one that has lost an arc.
    exploring_annealing_temperature: float = 0.6
    rerouting_annealing_temperature: float = 0.3
    improving_annealing_temperature: float = 0.15
    mending_annealing_temperature: float = 0.1
    #: Every run cools to this one.
    final_annealing_temperature: float = 0.004
    #: Annealing runs that start from the best layout together, each with its own seed.
    runs_from_best: int = 2
    #: The most layouts to simulate for one trial among many, such as one choice of consumers.
    trial_breadth: int = 2
    #: The most turns through the plants that may have only one outlet.
    outlet_rounds: int = 2
    #: Steps of the annealing temperature, fewer on a tiny network, and further ones that accept only gains.
    sweeps: int = 120
    sweeps_per_chord: int = 6
    quenching_sweeps: int = 6
    #: With more chords than this, a sweep takes them in their order, which keeps their cycles in the processor's cache.
    scattered_chords: int = 1000
    #: The surrogate has flows for so many situations at most. One counts as another if it has no more than this
    #: share more flow anywhere, and the plants' shares of its flow differ by no more than that.
    surrogate_situations: int = 5
    alike_within: float = 0.05
    #: With joined plants, pumping is taken to cost this multiple of the power that friction takes.
    pumping_multiple: float = 1.5
    #: The most turns of joining or parting plants, and routing anew.
    territory_rounds: int = 3
    #: With up to so many candidate arcs in loops and between plants, the dispatch also chooses among all of them.
    few_core_arcs: int = 24
    #: Another choice of consumers also gets other plants if it loses less than this share of the pipes' cost.
    close_choice: float = 0.05
    #: Routes are found anew where a supply temperature has moved by so many K.
    notable_change_k: float = 3.0
    #: Shares of each pump's most lift to find routes for.
    lift_shares: tuple[float, ...] = (1.0, 0.0)
    #: Equipment is idle under this share of its setting's scale, and a plant under this share of all the flow.
    idle_share: float = 1e-3
    idle_feed: float = 1e-4
    #: Plants are tried alone if the surrogate gives them this share of the demand.
    least_capacity: float = 0.9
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
    warming_rounds: int = 2
    #: At first, that search accepts a score that is worse by about this share.
    warming_tolerance: float = 0.1

    #: The most turns of choosing consumers on a tree and routing them anew.
    selection_rounds: int = 4
    #: A branch must pay this share of the wider pipes above it. Each is tried; the first shows if plants are short.
    widening_shares: tuple[float, ...] = (0.0, 0.5, 1.0)
    #: If they are, so many prices on their capacity are tried, all with this share.
    capacity_prices: int = 23
    scarce_widening_share: float = 0.5
    #: The most passes that then add or drop single consumers.
    single_consumer_rounds: int = 3

    #: A new loop is guessed to carry this share of the flow that passes its weaker end.
    loop_flow_share: float = 0.5
    #: A new link is guessed to carry this share of the flow of the largest plant that it joins.
    link_flow_share: float = 0.3
    #: In an infeasible design, a link that relieves no plant ranks with this weight against one that does.
    unstrained_link_weight: float = 1e-3
    #: Arcs to try leaving out in each round of opening loops.
    openings: int = 2

    def ipopt_work(self, iterations: int, points: int, situations: int) -> float:
        """Towards `ipopt_budget`. Further situations count for little, so that a year gets as many tries as a peak."""
        per_iteration = points / situations + self.iteration_overhead
        situation_weight = min(situations, 4) ** 0.5
        return iterations * per_iteration * situation_weight

    def dispatch_arcs(self, situations: int) -> int:
        """The most arcs that a dispatch weighs one by one, each in every situation."""
        return (
            max(500 // situations, 8) if situations > self.many_situations else max(2000 // situations, 200)
        )

    def idle_master_rounds(self, integers: int) -> int:
        """How often in a row that program may gain nothing. It is slow in a model with many integers."""
        return 3 if integers <= 500 else 1

    def swaps(self, breadth: int) -> int:
        """How many pairs of choices are worth trying."""
        return 2 * breadth

    def new_paths(self, breadth: int) -> int:
        """How many loops are worth trying in one round, and how many links."""
        return max(breadth // 2, min(breadth, 2))

    def link_rounds(self, sources: int) -> int:
        """The most rounds of adding a loop or a link: enough to join all plants, and a few more."""
        return 2 + sources

    def exchanges(self, chords: int) -> int:
        """How many one annealing run tries."""
        return min(5000 * chords, 1_200_000 + 500 * chords)

    def breadth(self, arcs: int, situations: int = 1) -> int:
        """How many layouts of one kind are worth simulating. In a city, those that tie differ by next to nothing."""
        if arcs > self.city_arcs or self.is_slow_year(arcs, situations):
            return 1
        return min(max(4000 // (arcs + 300), 2), 10)

    def bound_effort(self, arcs: int, rounds: int) -> tuple[int, float]:
        """The steps and the reach of the relaxation on so many arcs, after so many rounds."""
        more = self.more_bound_work ** min(rounds, self.most_bound_rounds - 1)
        reach = min(max(3000 / (arcs + 1), self.bound_reach), self.widest_bound_reach)
        return int(more * self.bound_steps), more * reach

    def is_slow_year(self, arcs: int, situations: int) -> bool:
        return situations > self.many_situations and arcs * situations > self.many_links

    def near_tie(self, arcs: int) -> float:
        """The share of the cost within which the surrogate cannot tell two layouts apart."""
        return min(0.05, 1.5 / arcs)

    def temperature_scan(self, points: int) -> tuple[int, int]:
        """Supply temperatures in each round of a scan, and its rounds."""
        return (9, 3) if points < 2500 else (5, 2)

    def freed_levels(self, levels: int) -> int:
        """How many of a scan's best designs get their temperatures optimized, with so many levels to a round."""
        return levels // 2
