"""What a plan records for a protocol, and the checks of a protocol's plan on data that it was not made from."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np

from .._scan.repeating import MISFIT
from .._scan.sinograms import Sinograms
from .._support.decisions import Source
from .._support.digests import digest
from . import fit
from .listed import PHOTONS
from .plan import Plan
from .survey import Survey

#: The best weight follows the noise, and within this factor of it the error hardly grows.
_NOISIER = 2.0
#: Readings that show the noise.
_ENOUGH = 2**21
_DECIDED = ("bounds", "weight", "relaxation", "damping")


def with_digest(scan: Sinograms, plan: Plan, threads: int) -> Plan:
    """Its options lose what a protocol says of other data."""
    operator, options, middle = scan.operator, plan.options, scan.read([len(scan) // 2], threads)[0]
    geometry = np.frombuffer(json.dumps(operator.settings(), sort_keys=True).encode(), np.uint8)
    found = digest(middle, scan.slices, geometry, *operator.fingerprint())[:16]
    return replace(
        plan, data_digest=found, options=options if found == options.data_digest else options.for_another_scan()
    )


def repeated(plan: Plan) -> Plan | None:
    """With no further look at the data, if a protocol of the same data leaves nothing open."""
    options = plan.options
    is_open = any(plan.is_open(name) or getattr(options, name) == "auto" for name in plan.used if name in _DECIDED)
    is_open |= options.tikhonov == "auto" or (options.data_weights == PHOTONS and options.photons is None)
    if options.data_digest is None or options.margin is None or options.given or options.method == "auto" or is_open:
        return None
    return _noted(replace(plan, margin=options.margin, noise=options.noise, photons=options.photons or ()))


def _noted(plan: Plan) -> Plan:
    weight = "" if plan.weight is None else f" with the weight {plan.weight:.4g}"
    plan = plan.deciding("protocol", None, f"Method: {plan.name}{weight}, as the protocol has it.", Source.PROTOCOL)
    return plan.doubting("fit", *filter(None, [plan.options.misfit]))


def checked(survey: Survey, plan: Plan) -> Plan:
    """Other data gets the fit check, and its noise is compared with that which the weight was chosen for."""
    options, is_new = plan.options, plan.options.data_digest is None
    noise = options.noise
    if "weight" in plan.used and (is_new or noise is None):
        some = survey.sample if survey.sample.size < _ENOUGH else survey.sample[:, :: survey.sample.size // _ENOUGH]
        noise = float(f"{survey.grid.subsets.noise_in_image(some):.4g}")
    plan = replace(plan, noise=options.noise or noise)
    if "method" not in options.inherited or options.method == "auto":
        return plan
    plan = _noted(plan)
    if not is_new:
        return plan
    if options.noise and noise and not 1 / _NOISIER < (ratio := noise / options.noise) < _NOISIER:
        effect = "keep too much noise" if ratio > 1 else "smooth too much"
        advice = "--method auto tunes anew"
        plan = plan.doubting(
            "protocol",
            f"{MISFIT}: the noise is {ratio:.2g} times that which its weight suits, so it will {effect}; {advice}",
        )
    return fit.checked(survey, plan)
