"""Dinitz's maximum flow from a vertex to a set of sinks, up to a given demand.

Each phase builds the level graph of shortest augmenting paths by breadth-first search, and then
saturates it with a blocking flow. The search runs from both ends, and the time depends only on the
part of the graph that it visits.

Source: Dinitz, "Algorithm for solution of a problem of maximum flow in networks with power
estimation", 1970. The bidirectional search is from Bläsius, Friedrich and Weyand, "Efficiently
computing maximum flows in scale-free networks", 2021.
"""

from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
from beam_graphsketch.graphs.flow.residual_network import Network, Search, Sinks, send
from beam_graphsketch.runtime.jit import Integer, inline_kernel


@inline_kernel
def bounded_flow(
    network: Network, search: Search, sinks: Sinks, source: Integer, target: Integer, demand: float
) -> tuple[float, int, bool]:
    """Sends up to `demand` from `source` to the set of sinks with the label `target`.

    The flow stays in the network until `reset_flow`. If it is less than the demand, `search.queue`
    starts with the vertices on one side of a minimum cut.

    Returns:
        The value of the flow, the number of vertices on that side (0 if the demand is met), and
        whether that side is the source's.
    """
    flow = 0.0
    while flow < demand * ROUNDING:
        source_count, sink_count, cutoff, is_source_side = _build_level_graph(
            network, search, sinks, source, target
        )
        if cutoff:
            flow = _add_blocking_flow(network, search, sinks, source, target, cutoff, flow, demand)
        # Clear the levels. If the sinks' search ended the phase, list its side in `queue`.
        for at in range(source_count):
            search.levels[search.queue[at]] = 0
        for at in range(sink_count):
            search.levels[search.sink_queue[at]] = 0
            if not is_source_side:
                search.queue[at] = search.sink_queue[at]
        if not cutoff:
            return flow, source_count if is_source_side else sink_count, is_source_side
    return demand, 0, True


@inline_kernel
def source_side(network: Network, search: Search, source: Integer) -> int:
    """Lists the smallest source side of a minimum cut in `search.queue`, and returns its size.

    These are the vertices that the source reaches in the residual network. Call it after a flow
    that did not meet its demand, and before `reset_flow`.
    """
    levels = search.levels
    queue = search.queue
    queue[0] = source
    levels[source] = 1
    done = 0
    count = 1
    while done < count:
        for arc in range(network.offsets[queue[done]], network.ends[queue[done]]):
            head = network.heads[arc]
            if network.residuals[arc] > 0 and not levels[head]:
                queue[count] = head
                levels[head] = 1
                count += 1
        done += 1
    for at in range(count):
        levels[queue[at]] = 0
    return count


@inline_kernel
def _build_level_graph(
    network: Network, search: Search, sinks: Sinks, source: Integer, target: Integer
) -> tuple[int, int, int, bool]:
    """Assigns levels by a bidirectional breadth-first search of the residual network.

    Levels count up from 1 at the source, and down from twice the number of vertices at the sinks.
    So they rise along every shortest path, and a level above the number of vertices marks the
    sinks' side. The side that has fewer arcs to scan expands its next layer.

    Returns:
        The number of vertices in `search.queue` and in `search.sink_queue`; the cutoff, which is
        the first level on the source's side that is on no shortest path, or 0 if there is no path;
        and whether the source's side was the last to expand.
    """
    offsets, ends, heads, twins, residuals, _, _, _ = network
    levels, current_arcs, queue, sink_queue, _ = search
    size = len(levels)
    queue[0] = source
    levels[source] = 1
    current_arcs[source] = offsets[source]
    # In each queue, the vertices before `done` are expanded, and the rest are the frontier.
    source_done = 0
    source_count = 1
    sink_done = 0
    sink_count = 0
    cutoff = 0
    # A side's work is the number of arcs at all the vertices in its queue.
    source_work = int(ends[source] - offsets[source])
    sink_work = sinks.arc_counts[target]
    # Numerous sinks tend to be met early in a layer, so then only expanded layers count as work.
    has_many_sinks = sink_work * sink_work > len(heads)
    source_spent = 0
    while True:
        if (source_spent if has_many_sinks else source_work) <= sink_work:
            # Expand one layer forwards from the source.
            first = source_done
            source_done = source_count
            source_spent = source_work
            for at in range(first, source_done):
                tail = queue[at]
                for arc in range(offsets[tail], ends[tail]):
                    if residuals[arc] > 0:
                        head = heads[arc]
                        if sinks.labels[head] == target or levels[head] > size:
                            return source_count, sink_count, levels[tail] + 1, True
                        if not levels[head]:
                            levels[head] = levels[tail] + 1
                            current_arcs[head] = offsets[head]
                            queue[source_count] = head
                            source_count += 1
                            source_work += ends[head] - offsets[head]
            if source_done == source_count:
                return source_count, sink_count, 0, True
            continue

        # Expand one layer backwards from the sinks. They are queued only now, because the forward
        # search usually finds a large set before this side's first turn.
        member = -1 if sink_count else target
        while member >= 0:
            sink_queue[sink_count] = member
            levels[member] = 2 * size
            sink_count += 1
            member = sinks.next_members[member]
        first = sink_done
        sink_done = sink_count
        for at in range(first, sink_done):
            head = sink_queue[at]
            for arc in range(offsets[head], offsets[head + 1]):
                tail = heads[arc]
                if levels[tail] <= size and residuals[twins[arc]] > 0:
                    # A vertex that the forward search has reached moves to this side. The cutoff
                    # then excludes the rest of its layer.
                    cutoff = max(cutoff, levels[tail])
                    levels[tail] = levels[head] - 1
                    current_arcs[tail] = offsets[tail]
                    sink_queue[sink_count] = tail
                    sink_count += 1
                    sink_work += offsets[tail + 1] - offsets[tail]
        if cutoff or sink_done == sink_count:
            return source_count, sink_count, cutoff, False


@inline_kernel
def _add_blocking_flow(
    network: Network,
    search: Search,
    sinks: Sinks,
    source: Integer,
    target: Integer,
    cutoff: int,
    flow: float,
    demand: float,
) -> float:
    """Augments along paths of rising level until none is left or the demand is met.

    This is a depth-first search with current-arc pointers, whose stack is `path[:length]`. Returns
    `flow` plus what was added.
    """
    _, ends, heads, _, residuals, _, _, _ = network
    levels, current_arcs, _, _, path = search
    length = 0
    while length >= 0 and flow < demand * ROUNDING:
        tail = heads[path[length - 1]] if length else source
        if sinks.labels[tail] == target:
            # Augment by the path's bottleneck, and back up to its first saturated arc.
            amount = demand - flow
            for at in range(length):
                amount = min(amount, residuals[path[at]])
            flow += amount
            for at in range(length - 1, -1, -1):
                send(network, path[at], amount)
                if residuals[path[at]] == 0:
                    length = at
            continue

        # Advance along the next arc of the level graph.
        arc = current_arcs[tail]
        while arc < ends[tail]:
            if residuals[arc] > 0:
                level = levels[heads[arc]]
                if sinks.labels[heads[arc]] == target or (
                    level > levels[tail] and not cutoff <= level <= len(levels)
                ):
                    break
            arc += 1
        if arc < ends[tail]:
            current_arcs[tail] = arc
            path[length] = arc
            length += 1
        else:
            # Retreat from a dead end, and remove it from the level graph.
            levels[tail] = 0
            length -= 1
    return flow
