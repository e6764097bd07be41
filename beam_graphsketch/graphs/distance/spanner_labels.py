"""The labelling that decides which edges the one-pass spanner keeps.

A label is a center together with a level. The nodes that have it form a cluster, and lie within
that many hops of the center. A node's *height* is the highest level at which it has a label.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, Figure 1.
"""

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integer, Integers, inline_kernel, kernel
from beam_graphsketch.sketches.ids.hashing import mix

_NONE = -1
# A key packs two 31-bit numbers: a node and a center or, with this flag, two centers.
_CENTER_PAIR_FLAG = 1 << 62


@kernel
def spanning_edges(reach: Integers, top: int, src: Integers, dst: Integers) -> Flags:
    """Marks edges that join the ends of every other edge within 4 * top + 1 hops.

    `reach` has, per node, the level up to which it is selected as a center, which is at most `top`.
    The edges are taken in order, and the first rule that applies decides:

    1. An edge whose ends share a label is dropped.
    2. If both ends have the height `top`, one edge is kept per pair of their clusters.
    3. If the higher end is in a cluster that is selected for a further level, at or above the lower
       end's height, the lower end joins that cluster and the edge is kept.
    4. Otherwise one edge is kept from the lower end to each neighbouring cluster.
    """
    # Per node and level, the center of its cluster.
    labels = np.full((len(reach), top + 1), _NONE)
    heights = reach.copy()
    for node in range(len(reach)):
        labels[node, : reach[node] + 1] = node
    # The keys of rules 2 and 4 are in a hash set that is at most half full.
    size = 2
    while size < 2 * len(src):
        size *= 2
    kept_keys = np.full(size, _NONE)
    is_kept = np.zeros(len(src), np.bool_)
    for i in range(len(src)):
        high, low = (src[i], dst[i]) if heights[src[i]] >= heights[dst[i]] else (dst[i], src[i])
        shares_label = False
        for level in range(heights[low] + 1):
            shares_label |= labels[low, level] == labels[high, level] != _NONE
        if shares_label:
            continue
        low_center = labels[low, heights[low]]
        high_center = labels[high, heights[high]]
        center_pair = (min(low_center, high_center) << 31) | max(low_center, high_center)
        key = _CENTER_PAIR_FLAG | center_pair
        if heights[low] < top:
            key = (low << 31) | high_center
            for level in range(heights[low], heights[high] + 1):
                center = labels[high, level]
                if center != _NONE and reach[center] > level:
                    labels[low, level + 1 : reach[center] + 1] = center
                    heights[low] = reach[center]
                    is_kept[i] = True
                    break
                if center != _NONE and kept_keys[_slot(kept_keys, (low << 31) | center)] != _NONE:
                    key = (low << 31) | center
        if not is_kept[i]:
            slot = _slot(kept_keys, key)
            is_kept[i] = kept_keys[slot] == _NONE
            kept_keys[slot] = key
    return is_kept


@inline_kernel
def _slot(table: Integers, key: Integer) -> Integer:
    """Returns the slot where a hash table with linear probing has the key, or would put it."""
    slot = np.int64(mix(np.uint64(key))) & (len(table) - 1)
    while table[slot] != _NONE and table[slot] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot
