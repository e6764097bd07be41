"""The labelling of Feigenbaum, Kannan, McGregor, Suri and Zhang's Figure 1, over edges in order.

A label is a center at a level, and the nodes that bear it lie within that many hops of the center.
"""

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integer, Integers, inline_kernel, kernel
from beam_graphsketch.sketches.ids.hashing import mix

_NONE = -1
_OF_TWO_CENTERS = 1 << 62


@kernel
def spanning_edges(reach: Integers, top: int, src: Integers, dst: Integers) -> Flags:
    """Edges that join the ends of each other one within 4 * top + 1 hops.

    `reach` tells up to which level, at most `top`, each node is selected as a center.
    """
    labels = np.full((len(reach), top + 1), _NONE)
    heights = reach.copy()
    for node in range(len(reach)):
        labels[node, : reach[node] + 1] = node
    size = 2
    while size < 2 * len(src):
        size *= 2
    links = np.full(size, _NONE)
    is_kept = np.zeros(len(src), np.bool_)
    for i in range(len(src)):
        high, low = (src[i], dst[i]) if heights[src[i]] >= heights[dst[i]] else (dst[i], src[i])
        shares_label = False
        for level in range(heights[low] + 1):
            shares_label |= labels[low, level] == labels[high, level] != _NONE
        if shares_label:
            continue
        own = labels[low, heights[low]]
        other = labels[high, heights[high]]
        link = _OF_TWO_CENTERS | min(own, other) << 31 | max(own, other)
        if heights[low] < top:
            link = low << 31 | other
            for level in range(heights[low], heights[high] + 1):
                center = labels[high, level]
                if center != _NONE and reach[center] > level:
                    labels[low, level + 1 : reach[center] + 1] = center
                    heights[low] = reach[center]
                    is_kept[i] = True
                    break
                if center != _NONE and links[_slot(links, low << 31 | center)] != _NONE:
                    link = low << 31 | center
        if not is_kept[i]:
            slot = _slot(links, link)
            links[slot], is_kept[i] = link, links[slot] == _NONE
    return is_kept


@inline_kernel
def _slot(table: Integers, key: Integer) -> Integer:
    """Where a hash table has the key, or would put it."""
    slot = np.int64(mix(np.uint64(key))) & len(table) - 1
    while table[slot] != _NONE and table[slot] != key:
        slot = slot + 1 & len(table) - 1
    return slot
