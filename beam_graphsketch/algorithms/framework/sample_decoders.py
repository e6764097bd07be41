"""Makes an `IbltDecoder` for each sample of an `IndependentSamples`."""

from collections.abc import Sequence

import numpy as np

from beam_graphsketch.algorithms.framework.exact_edges import Entries, entries_of
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.runtime.memory import freeing_map
from beam_graphsketch.sketches.iblt.samples import IndependentSamples


class SampleDecoders:
    """Reads the lists that the samples share once, and keeps them until the last sample is read.

    Args:
        context: The context of the stage that is being decoded.
        fragments: All fragments of the sketch, in order of key. They are emptied.
    """

    def __init__(
        self, context: PassContext[object], fragments: Sequence[IndependentSamples]
    ) -> None:
        self._context = context
        parts = [part for fragment in fragments for part in fragment.take_arrays()]
        self._samples = {}
        for index, template in enumerate(fragments[0].templates):
            busy = [part.samples[index] for part in parts if len(part.samples[index].keys)]
            self._samples[index] = [*map(template.with_arrays, busy)] or [template.empty_like()]
        is_busy = np.zeros(len(context.vertices), bool)
        busy_keys = [np.empty(0, np.uint64), *(part.samples[0].keys for part in parts)]
        is_busy[context.vertices.numbers_of_keys(np.concatenate(busy_keys))] = True
        self._shared: list[Entries] = list(
            freeing_map(lambda _, part: entries_of(part, context.vertices, is_busy), parts)
        )

    def take(self, index: int) -> IbltDecoder:
        """Returns the decoder of one sample, and drops those before it. The indices must rise."""
        fragments = self._samples[index]
        self._samples = {later: one for later, one in self._samples.items() if later > index}
        shared = self._shared
        if not self._samples:
            self._shared = []
        return IbltDecoder(self._context, fragments, shared)
