"""`PlannedQuery`, the base class of the connectivity queries that have the method "auto"."""

from typing import Any

import apache_beam as beam

from beam_graphsketch.algorithms.connectivity.row_selection import MakeCertificate
from beam_graphsketch.algorithms.framework.messages import Decoder
from beam_graphsketch.transforms.engine.decoding import decode
from beam_graphsketch.transforms.engine.multi_pass import Chain
from beam_graphsketch.transforms.engine.planned_pass import PlannedPass, with_plan
from beam_graphsketch.transforms.engine.planning import Plan, plan_for
from beam_graphsketch.transforms.engine.sketch_pass import fragment_messages
from beam_graphsketch.transforms.queries.base import Query


class PlannedQuery(Query):
    """A query of one stage, whose sketch needs only a certificate of the edges that stay.

    Under the method "auto" a subclass has the stage of the method "sketch". It also implements
    `_certificate`.
    """

    @property
    def _is_auto(self) -> bool:
        return getattr(self, "method", None) == "auto"

    def _certificate(self) -> MakeCertificate | None:
        """Returns what makes the query's certificate, or None if that would be too large."""
        raise NotImplementedError

    def _decoder(self, chain: Chain) -> Decoder:
        return chain

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        chain = self._chain_for(updates)
        (stage,) = chain.stages
        sketch_pass = chain.sketch_pass(stage)
        decoder = self._decoder(chain)
        if not self._is_auto:
            return decode(fragment_messages(sketch_pass, updates), decoder, row_type)

        make_certificate = self._certificate()
        if self.representation == "sketch":
            plan = Plan("sketch", "the representation 'sketch' was asked for")
        elif make_certificate is None:
            plan = Plan("sketch", "a certificate for this k would be too large")
        else:
            plan = plan_for(updates, self.memory_budget, can_delete=self.semantics != "set")
        if plan.name == "sketch" or make_certificate is None:
            result, summaries = decode(fragment_messages(sketch_pass, updates), decoder, row_type)
            return result, with_plan(summaries, plan)
        planned = PlannedPass(plan, sketch_pass, make_certificate, updates)
        result, summaries = decode(planned.messages, decoder, row_type)
        return result, planned.summaries(summaries)
