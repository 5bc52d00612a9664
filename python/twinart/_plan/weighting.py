"""The weights that a user asks for by name, and what is said where a method cannot use them."""

from __future__ import annotations

from .._knowledge.photons import photons_of
from .._support.decisions import Source
from .listed import PHOTONS
from .plan import Plan
from .survey import Survey


def as_asked(survey: Survey, plan: Plan) -> Plan:
    options = plan.options
    if not plan.weighs and (options.data_weights == PHOTONS or not survey.scan.knowledge.has_even_weights):
        effect = "does nothing" if options.data_weights == PHOTONS else "only leaves out the readings of weight 0"
        doubt = f"the method {plan.name} takes every ray alike, so --data-weights {effect}; auto and tv use it"
        return plan.doubting("options", *[doubt] * ("data_weights" in options.given))
    if options.data_weights != PHOTONS:
        return plan
    if options.photons is not None:
        return plan.deciding(
            "photons", options.photons, "Weights: by the photons, as the protocol has it.", Source.PROTOCOL
        )
    if (found := photons_of(survey.grid, survey.sample)) is None:
        return plan.deciding("photons", (), "Weights: none, as the noise does not grow with the line integrals.")
    return plan.deciding("photons", found.for_weights, f"Weights: by the photons, as {found}.")
