"""Settling the phase filter and the hardening curve, as given or from the data, with what the user is told."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._calibrate import cupping, fringes
from .._io.readers.errors import ScanError
from .._operators import Beam
from .._prepare.filters import phase
from .._prepare.sample import ROWS
from .._support.checks import thread_count
from .._support.decisions import Findings, Source
from .._support.sampling import spread
from .arguments import Arguments
from .layers import OPAQUE, Layers


def with_strengths(
    layers: Layers, arguments: Arguments, beam: Beam, others: tuple[int, ...], findings: Findings
) -> Layers:
    """`others` are rows that hold the object, where evenly spaced ones miss it."""
    is_known = arguments.phase == "auto" and arguments.phase_length is not None
    is_sought, height = (
        (arguments.phase == "auto" and not is_known) or arguments.hardening == "auto",
        layers.rows.shape[1],
    )
    row = _typical_row(layers, beam, sorted({*spread(height, ROWS), *others}) if is_sought else [height // 2])
    fan = plane[0] if (plane := beam.plane(np.empty((0, height, 0)))) else beam
    if is_sought and (fan.subsets.held_out() is None or fan.size < 32):
        raise ScanError("the scan has too few views or columns for --phase auto or --hardening auto; give a number")
    if is_known:
        layers = replace(layers, length=arguments.phase_length or 0.0)
        note = f"Phase: Paganin's filter of {layers.length:g} pixels, as the protocol has it."
        findings.decide("phase_length", layers.length, note, Source.PROTOCOL)
    elif arguments.phase:
        layers = _with_phase(layers, arguments.phase, fan, row, findings)
    if isinstance(arguments.hardening, str):
        return _with_least_cupping(layers, fan, row, findings)
    return replace(layers, hardening=arguments.hardening)


def _typical_row(layers: Layers, beam: Beam, candidates: list[int]) -> int:
    """Of those that hold much of the object, the one nearest to the source's plane or the middle."""
    rows, threads = np.array(candidates), thread_count(None)
    stacks = [layers.row(row, threads) for row in rows.tolist()]
    if (largest := max(float(np.abs(stack).max()) for stack in stacks)) > OPAQUE:
        raise ScanError(
            f"the line integrals reach {largest:.3g}, so they are no logarithms of a transmission, which --phase and "
            "--hardening auto need; see --values"
        )
    sizes = np.array([stack.std() for stack in stacks])
    rows, middle = rows[sizes >= sizes.max() / 2], beam.settings().get("center_row", (layers.rows.shape[1] - 1) / 2)
    return int(rows[np.argmin(np.abs(rows - middle))])


def _with_phase(layers: Layers, ratio: float | str, fan: Beam, row: int, findings: Findings) -> Layers:
    threads, optics = thread_count(None), layers.optics
    if isinstance(ratio, str):
        length, leaves_strongest = fringes.length_of(
            fan, lambda length: replace(layers, length=length).row(row, threads), threads
        )
        if length is None:
            findings.doubt(
                "phase_length",
                "edges overshoot, but no phase filter levels them, so none is applied; give a δ/β to --phase",
            )
            return layers
        if not length:
            findings.decide("phase_length", 0.0, "Phase: the edges show no fringes, so nothing is filtered.")
            return layers
        layers = replace(layers, length=float(f"{length:.3g}"))
        meaning = f"It is δ/β = {optics.ratio(layers.length):.3g} at {optics}." if not optics.missing else ""
        meaning = meaning or f"With {' and '.join(optics.missing)}, its δ/β would be given too."
        findings.decide(
            "phase_length",
            layers.length,
            f"Phase: Paganin's filter of {layers.length:g} pixels levels the edges. {meaning}",
        )
        if leaves_strongest:
            findings.decide(
                "phase", True, "Phase: the strongest edges keep some fringe, as a filter for them would blur the rest."
            )
    else:
        layers = layers.with_ratio(ratio)
        findings.decide(
            "phase",
            ratio,
            f"Phase: Paganin's filter of {layers.length:.3g} pixels, for δ/β = {ratio:g} at {optics}.",
            Source.FLAG,
        )
        if layers.length < 0.1:
            findings.doubt(
                "phase",
                "the phase filter is far shorter than a pixel, and does nothing; check that --energy is in keV, "
                "and --distance and --pixel-size in mm",
            )
    if layers.rows.shape[1] < phase.FEWEST_ROWS:
        findings.decide(
            "phase", True, "Phase: the rows are too few to filter across, so each is filtered along its length."
        )
    return layers


def _with_least_cupping(layers: Layers, fan: Beam, row: int, findings: Findings) -> Layers:
    stack = layers.row(row, threads := thread_count(None))
    order = fan.subsets.sweep_order()
    if fan.select(order).margin(stack[order], threads, always=False):
        findings.doubt(
            "hardening",
            "the object is wider than the view, which brightens its rim as hardening does, so --hardening auto "
            "corrects nothing; give a number",
        )
        return layers
    coefficient = float(f"{cupping.coefficient_of(fan.select(order), stack[order], threads):.3g}")
    findings.decide(
        "hardening",
        coefficient,
        f"Beam hardening: each line integral b becomes b + {coefficient:g} · b², which evens out the main material."
        if coefficient
        else "Beam hardening: no curve makes the main material clearly more even, so none is applied.",
    )
    findings.decide("hardening_is_last", True)
    return replace(layers, hardening=coefficient)
