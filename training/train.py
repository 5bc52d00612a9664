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
from scipy import ndimage

from twinart import _core

WEIGHTS = Path(__file__).parents[1] / "rust/twinart/src/learned/weights.bin"
#: The number of examples in each pool, and their slices, their width and their kind of object.
POOLS = (
    (2000, (1, 128, "natural")),
    (160, (10, 80, "natural")),
    (400, (1, 128, "plain")),
    (170, (10, 80, "plain")),
    (400, (1, 128, "even")),
    (80, (10, 80, "even")),
)
CROP = 48
#: An error where the object is even is an invented feature, and costs this many times as much as one elsewhere.
INVENTING = 2.5


class Stage(NamedTuple):
    steps: int
    #: The learning rate falls linearly from this, and would reach 0 after so many steps.
    rate: float
    horizon: int
    #: The crops of a batch that come from each pool.
    crops: tuple[int, ...]
    #: Before these steps, some examples get the image that the network has made of them, for its later passes.
    renewals: tuple[int, ...]


#: The second stage has more plain objects and more volumes.
STAGES = (
    Stage(16_999, 1.5e-3, 24_000, (5, 2, 0, 0, 1, 0), (4800, 12_000)),
    Stage(14_000, 6e-4, 14_000, (5, 1, 1, 2, 1, 1), (1, 5000, 10_000)),
)


def crop(one: Example, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """A slice's channels, the correction that it needs over the pilot's error, and what each pixel's error costs. It
    is turned and mirrored at random."""
    (slices, size, _), evidence = one.truth.shape, one.evidence
    middle, (top, left) = rng.integers(slices), np.rint((size - CROP) / 2 * rng.beta(2, 2, 2)).astype(int)
    near = np.s_[max(0, middle - 2) : middle + 3]
    pictures = np.stack([own[near] for own in (evidence.images, evidence.missed, evidence.noise, one.truth)])
    pictures = np.rot90(pictures[..., :: rng.choice([1, -1])], rng.integers(4), (2, 3))
    sign = -1 if rng.random() < 0.04 else 1
    images, missed, noise, truth = np.ascontiguousarray(pictures * np.float32(sign / np.sqrt(one.error)))
    # Some channels average over more than a crop, so they are made from the whole slice.
    channels = _core.Network.channels(replace(evidence, images=images, missed=missed, noise=noise).flat())
    images, truth, box = images[min(middle, 2)], truth[min(middle, 2)], np.s_[top:, left:]
    is_even = ndimage.maximum_filter(truth, 7) - ndimage.minimum_filter(truth, 7) < 0.1
    costs = np.float32(np.where(is_even, INVENTING, 1))
    blocks = (own.reshape(size // 2, 2, size // 2, 2).swapaxes(1, 2) for own in (truth - images, costs))
    wholes = channels.reshape(len(missed), -1)[min(middle, 2)], *blocks
    return tuple(own.reshape(size // 2, size // 2, -1)[box][: CROP // 2, : CROP // 2] for own in wholes)


def loss(weights: Weights, channels: jax.Array, needed: jax.Array, costs: jax.Array) -> jax.Array:
    """The logarithm keeps a few hard crops from deciding a step, and the constant keeps air from doing so."""
    errors = costs * (network.correction(weights, channels) - needed) ** 2
    return jnp.log(0.3 + jnp.mean(errors, axis=(1, 2, 3))).mean()


@jax.jit
def step(
    weights: Weights, moments: tuple[Moments, ...], batch: tuple[jax.Array, ...], count: int, rate: float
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
