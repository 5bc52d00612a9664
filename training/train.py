"""Makes the learned prior's weights from a seed: `make weights`. It reads no data."""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import network
import numpy as np
from examples import Example, example
from network import Moments, Weights

from twinart import _core

WEIGHTS = Path(__file__).parents[1] / "rust/twinart/src/learned/weights.bin"
#: The number of examples in each pool, and their slices, their width and whether their objects are plain.
POOLS = ((1500, (1, 128, False)), (130, (10, 80, False)), (260, (1, 128, True)), (170, (10, 80, True)))
CROP = 48


class Stage(NamedTuple):
    steps: int
    #: The learning rate falls linearly from this, and would reach 0 after so many steps.
    rate: float
    horizon: int
    #: The crops of a batch that come from each pool.
    crops: tuple[int, ...]
    #: Before these steps, some examples get the image that the network has made of them, for its later passes.
    renewals: tuple[int, ...]


#: The second stage adds plain objects and more volumes.
STAGES = (
    Stage(16_999, 1.5e-3, 24_000, (6, 2, 0, 0), (4800, 12_000)),
    Stage(10_000, 6e-4, 10_000, (4, 1, 1, 2), (1, 3500, 7000)),
)


def crop(one: Example, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A slice's channels and the correction that it needs, over the pilot's error; turned and mirrored at random."""
    (slices, size, _), evidence = one.truth.shape, one.evidence
    middle, (top, left) = rng.integers(slices), np.rint((size - CROP) * rng.beta(2, 2, 2)).astype(int)
    box = np.s_[max(0, middle - 2) : middle + 3, top : top + CROP, left : left + CROP]
    pictures = np.stack([own[box] for own in (evidence.images, evidence.missed, evidence.noise, one.truth)])
    pictures = np.rot90(pictures[..., :: rng.choice([1, -1])], rng.integers(4), (2, 3))
    sign = -1 if rng.random() < 0.04 else 1
    images, missed, noise, truth = np.ascontiguousarray(pictures * np.float32(sign / np.sqrt(one.error)))
    channels = _core.Network.channels(replace(evidence, images=images, missed=missed, noise=noise).flat())
    needed = (truth - images)[min(middle, 2)].reshape(CROP // 2, 2, CROP // 2, 2).swapaxes(1, 2)
    return channels.reshape(len(images), CROP // 2, CROP // 2, -1)[min(middle, 2)], needed.reshape(CROP // 2, -1, 4)


def loss(weights: Weights, channels: jax.Array, needed: jax.Array) -> jax.Array:
    """The logarithm keeps a few hard crops from deciding a step, and the constant keeps air from doing so."""
    return jnp.log(0.3 + jnp.mean((network.correction(weights, channels) - needed) ** 2, axis=(1, 2, 3))).mean()


@jax.jit
def step(
    weights: Weights, moments: tuple[Moments, ...], batch: tuple[jax.Array, jax.Array], count: int, rate: float
) -> tuple[Weights, tuple[Moments, ...], jax.Array]:
    value, gradients = jax.value_and_grad(loss)(weights, *batch)
    moments, moves = zip(*(one.step(own, count) for one, own in zip(moments, gradients, strict=True)), strict=True)
    return tuple(own - rate * (move + 0.02 * own) for own, move in zip(weights, moves, strict=True)), moments, value


def pools_of(seed: int) -> list[list[Example]]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        futures = [
            [workers.submit(example, (seed, 10**6 * kind + k), *shape) for k in range(count)]
            for kind, (count, shape) in enumerate(POOLS)
        ]
        return [[future.result() for future in some] for some in futures]


def trained(weights: Weights, firsts: list[list[Example]], stage: Stage, rng: np.random.Generator) -> Weights:
    began, losses, moments = time.monotonic(), [], tuple(map(Moments.of, weights))
    firsts, crops = zip(*(pair for pair in zip(firsts, stage.crops, strict=True) if pair[1]), strict=True)
    pools = list(firsts)
    for count in range(1, stage.steps + 1):
        if count in stage.renewals:
            made = _core.Network(network.flat(weights))
            pools = [pool + [one.after_a_pass(made) for one in pool if rng.random() < 0.4] for pool in firsts]
        picks = [pool[k] for pool, own in zip(pools, crops, strict=True) for k in rng.integers(len(pool), size=own)]
        batch = tuple(map(np.stack, zip(*(crop(one, rng) for one in picks), strict=True)))
        rate = stage.rate * min(count / 200, 1.005 - count / stage.horizon)
        weights, moments, value = step(weights, moments, batch, count, rate)
        losses.append(float(value))
        if count % 100 == 0 or count in (5, 10, 20, 40, 70):
            moments = tuple(one.with_new_bases() for one in moments)
        if count % 500 == 0:
            print(f"step {count}: loss {np.mean(losses[-500:]):.4f} after {time.monotonic() - began:.0f} s", flush=True)
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()
    pools, rngs = pools_of(arguments.seed), [np.random.default_rng(arguments.seed + k) for k in range(len(STAGES))]
    weights = network.initial(rngs[0])
    for stage, rng in zip(STAGES, rngs, strict=True):
        weights = trained(weights, pools, stage, rng)
    network.flat(weights).tofile(arguments.output)


if __name__ == "__main__":
    main()
