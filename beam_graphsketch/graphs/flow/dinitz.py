"""A flow from a vertex to a set, in time that depends only on the part of the graph it searches.

Each phase saturates all shortest paths (Dinitz, "Algorithm for solution of a problem of maximum
flow in networks with power estimation", 1970), and finds them by a search from both ends (Bläsius,
Friedrich and Weyand, "Efficiently computing maximum flows in scale-free networks", 2021).
"""

from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
from beam_graphsketch.graphs.flow.residual_network import Network, Search, Sinks, send
from beam_graphsketch.runtime.jit import Integer, inline_kernel


@inline_kernel
def push(
    network: Network, search: Search, sinks: Sinks, source: Integer, target: Integer, demand: float
) -> tuple[float, int, bool]:
    """Send up to `demand` from `source` to the set named `target`, and leave it in the network.

    A flow that falls short leaves one side of a minimum cut at the start of `search.near`. Returns
    the amount, the size of that side (0 if the demand is met), and whether it holds the source.
    """
    flow = 0.0
    while flow < demand * ROUNDING:
        near_count, far_count, depth, is_near = _rank(network, search, sinks, source, target)
        if depth:
            flow = _saturate(network, search, sinks, source, target, depth, flow, demand)
        for at in range(near_count):
            search.ranks[search.near[at]] = 0
        for at in range(far_count):
            search.ranks[search.far[at]] = 0
            if not is_near:
                search.near[at] = search.far[at]
        if not depth:
            return flow, near_count if is_near else far_count, is_near
    return demand, 0, True


@inline_kernel
def source_side(network: Network, search: Search, source: Integer) -> int:
    """After a flow that fell short, list as `push` does the smallest side with the source."""
    ranks = search.ranks
    near = search.near
    near[0] = source
    ranks[source] = 1
    done = 0
    count = 1
    while done < count:
        for arc in range(network.offsets[near[done]], network.ends[near[done]]):
            head = network.heads[arc]
            if network.residuals[arc] > 0 and not ranks[head]:
                near[count] = head
                ranks[head] = 1
                count += 1
        done += 1
    for at in range(count):
        ranks[near[at]] = 0
    return count


@inline_kernel
def _rank(
    network: Network, search: Search, sinks: Sinks, source: Integer, target: Integer
) -> tuple[int, int, int, bool]:
    """Rank layers upwards from 1 at the source, and downwards from twice the size at the sinks.

    Returns how many vertices each end ranked, the first rank of the source's that is on no shortest
    path (0 if there is no path), and whether the source's end moved last.
    """
    offsets, ends, heads, twins, _, residuals, _, _ = network
    ranks, cursors, near, far, _ = search
    size = len(ranks)
    near[0] = source
    ranks[source] = 1
    cursors[source] = offsets[source]
    near_done = 0
    near_count = 1
    far_done = 0
    far_count = 0
    depth = 0
    near_work = int(ends[source] - offsets[source])
    far_work = sinks.volumes[target]
    # Sinks this common tend to be met early in a layer, so only finished layers count as work.
    is_common = far_work * far_work > len(heads)
    near_spent = 0
    while True:
        if (near_spent if is_common else near_work) <= far_work:
            first = near_done
            near_done = near_count
            near_spent = near_work
            for at in range(first, near_done):
                tail = near[at]
                for arc in range(offsets[tail], ends[tail]):
                    if residuals[arc] > 0:
                        head = heads[arc]
                        if sinks.labels[head] == target or ranks[head] > size:
                            return near_count, far_count, ranks[tail] + 1, True
                        if not ranks[head]:
                            ranks[head] = ranks[tail] + 1
                            cursors[head] = offsets[head]
                            near[near_count] = head
                            near_count += 1
                            near_work += ends[head] - offsets[head]
            if near_done == near_count:
                return near_count, far_count, 0, True
            continue

        # The sinks are listed only now, because a large set is found long before its turn comes.
        member = -1 if far_count else target
        while member >= 0:
            far[far_count] = member
            ranks[member] = 2 * size
            far_count += 1
            member = sinks.following[member]
        first = far_done
        far_done = far_count
        for at in range(first, far_done):
            head = far[at]
            for arc in range(offsets[head], offsets[head + 1]):
                tail = heads[arc]
                if ranks[tail] <= size and residuals[twins[arc]] > 0:
                    # Taking over the vertices that it meets rules out the rest of their layer.
                    depth = max(depth, ranks[tail])
                    ranks[tail] = ranks[head] - 1
                    cursors[tail] = offsets[tail]
                    far[far_count] = tail
                    far_count += 1
                    far_work += offsets[tail + 1] - offsets[tail]
        if depth or far_done == far_count:
            return near_count, far_count, depth, False


@inline_kernel
def _saturate(
    network: Network,
    search: Search,
    sinks: Sinks,
    source: Integer,
    target: Integer,
    depth: int,
    flow: float,
    demand: float,
) -> float:
    """Add to `flow` along paths of rising rank, until none is left or it meets the demand."""
    _, ends, heads, _, _, residuals, _, _ = network
    ranks, cursors, _, _, path = search
    length = 0
    while length >= 0 and flow < demand * ROUNDING:
        tail = heads[path[length - 1]] if length else source
        if sinks.labels[tail] == target:
            amount = demand - flow
            for at in range(length):
                amount = min(amount, residuals[path[at]])
            flow += amount
            for at in range(length - 1, -1, -1):
                send(network, path[at], amount)
                if residuals[path[at]] == 0:
                    length = at
            continue

        arc = cursors[tail]
        while arc < ends[tail]:
            if residuals[arc] > 0:
                rank = ranks[heads[arc]]
                if sinks.labels[heads[arc]] == target or (
                    rank > ranks[tail] and not depth <= rank <= len(ranks)
                ):
                    break
            arc += 1
        if arc < ends[tail]:
            cursors[tail] = path[length] = arc
            length += 1
        else:
            ranks[tail] = 0
            length -= 1
    return flow
