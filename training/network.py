"""The crate's network in JAX, and its optimiser."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

LAYERS, CHANNELS = 7, 32
#: [layer, row · column · input, output], and [1, channel, pixel of a block].
Weights = tuple[jax.Array, jax.Array]


def initial(rng: np.random.Generator) -> Weights:
    layers = rng.standard_normal((LAYERS, 9 * CHANNELS, CHANNELS)) / np.sqrt(9 * CHANNELS)
    layers[2::2] *= 0.3
    return jnp.float32(layers), jnp.zeros((1, CHANNELS, 4))


def flat(weights: Weights) -> np.ndarray:
    return np.concatenate([np.ravel(one) for one in weights]).astype("<f4")


def correction(weights: Weights, channels: jax.Array) -> jax.Array:
    """[image, row, block, pixel] from [image, row, block, channel]."""

    def convolved(values: jax.Array, layer: int) -> jax.Array:
        kernel = weights[0][layer].reshape(3, 3, CHANNELS, CHANNELS)
        return jax.lax.conv_general_dilated(values, kernel, (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC"))

    total = convolved(channels, 0)
    for layer in range(1, LAYERS, 2):
        total += convolved(jax.nn.relu(convolved(total, layer)), layer + 1)
    return total @ weights[1][0]


class Moments(NamedTuple):
    """Of SOAP (Vyas et al., 2024), which is Adam in the eigenvectors of a matrix's gradients on both its sides."""

    mean: jax.Array
    squares: jax.Array
    sides: tuple[jax.Array, jax.Array]
    bases: tuple[jax.Array, jax.Array]

    @classmethod
    def of(cls, matrices: jax.Array) -> Moments:
        bases = tuple(jnp.tile(jnp.eye(size), (len(matrices), 1, 1)) for size in matrices.shape[1:])
        return cls(0 * matrices, 0 * matrices, (0 * bases[0], 0 * bases[1]), bases)

    def step(self, gradient: jax.Array, count: jax.Array) -> tuple[Moments, jax.Array]:
        """With the direction to move against."""
        left, right = self.bases
        mean = 0.9 * self.mean + 0.1 * gradient
        squares = 0.99 * self.squares + 0.01 * (left.mT @ gradient @ right) ** 2
        sides = 0.99 * self.sides[0] + gradient @ gradient.mT, 0.99 * self.sides[1] + gradient.mT @ gradient
        turned = (left.mT @ mean @ right) / (1 - 0.9**count) / (jnp.sqrt(squares / (1 - 0.99**count)) + 1e-10)
        return Moments(mean, squares, sides, self.bases), left @ turned @ right.mT

    def with_new_bases(self) -> Moments:
        bases = tuple(jnp.float32(np.linalg.eigh(np.float64(side))[1]) for side in self.sides)
        left, right = ((new.mT @ old) ** 2 for new, old in zip(bases, self.bases, strict=True))
        return self._replace(squares=left @ self.squares @ right.mT, bases=bases)
