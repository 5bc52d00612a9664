"""Whether a system needs regularising, and Tikhonov's λ if so, from how its data lies on its singular values.

A small system is decomposed. Of a large one, Golub and Kahan's bidiagonalisation gives a few dozen values that stand
for the rest, as the nodes of a quadrature do. docs/mathematics.md derives the two tests.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._operators import Operator
from .._operators.matrices import restating
from .._support.types import Array
from .system import System, square

#: A system is decomposed if it has at most this many entries when dense, and that takes this many operations.
_ENTRIES, _OPERATIONS = 2e7, 1.2e9
#: Lukas' weight of plain generalised cross-validation in the robust form. At this value a component of the data must
#: stand nearly four deviations clear of the noise to be fitted.
_ROBUSTNESS = 0.07
#: It chooses among the λ that the plain form scores within this over √rows of its best. So many are tried in a decade.
_AS_GOOD, _PER_DECADE = 2.0, 20
#: Noise is there if it makes the data this much more likely, as a logarithm: two parameters by three deviations.
_CLEARLY = 6.0
#: A floor under this share of the components is no proof of noise.
_WIDE = 0.25
#: The steps of bidiagonalisation double from the first count to at most the second, until the residual changes by
#: less than this share. They also end once they have passed over this many entries, from the third count on.
_STEPS, _SETTLED, _WORK = (16, 2048, 256), 0.01, 2e9
#: Random probes estimate the traces: so many that they have this many entries, and at most 16.
_PROBED = 2e4


def is_small(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) <= _ENTRIES and math.prod(shape) * min(shape) <= _OPERATIONS


def decomposed(matrix: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition, without the values that are only rounding."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > max(matrix.shape) * np.finfo(float).eps * values[0])
    return left[:, :rank], values[:rank], right[:rank]


@dataclass(frozen=True)
class Choice:
    #: 0 for a system that needs no regularising.
    tikhonov: float
    #: What the solution fits of the data, as a number of readings: the trace of the influence matrix.
    freedom: float
    #: [member]: the deviation of the noise in a reading.
    noise: Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Squared singular values are over the largest, and 0 stands for what lies outside the range."""

    rows: int
    #: That largest, and [member] for the squared norm of the data.
    scale: float
    sizes: Array
    #: For each member, [2, value]: the values, and the share of its squared norm that lies on each.
    data: list[Array]
    #: The same for the number of singular values that each stands for.
    counts: Array
    #: Whether the values are the true ones, and if not, whether more would change the choice.
    is_exact: bool
    is_settled: bool = True
    may_have_noise: bool = True

    @classmethod
    def of(cls, operator: Operator, data: Array, threads: int) -> Spectrum:
        """For data [row, member]."""
        operator = restating.algebraic(operator, needs_rows=False, threads=threads)
        system = System(operator, data.astype(np.float64), threads, images_per_member=4)
        return _decomposed(system) if is_small(operator.shape) else _bidiagonalised(system)

    @property
    def rank(self) -> int:
        return round(float(self.counts[1][self.counts[0] > 0].sum()))

    @property
    def condition(self) -> float:
        """Within the range. If the values are not exact, it is at least this."""
        return float(self.counts[0][self.counts[0] > 0].min(initial=1) ** -0.5)

    @property
    def doubts(self) -> tuple[str, ...]:
        doubt = "a Krylov method did not reach the noise in time, so λ may be too large; see --tikhonov"
        return () if self.is_settled else (doubt,)

    @property
    def least_residual(self) -> float:
        """The first member's relative residual at the choice. A smaller one has fitted noise."""
        return float(self.residuals(np.array([self.choice.tikhonov / self.scale + 1e-40]))[0, 0] ** 0.5)

    def residuals(self, weights: Array) -> Array:
        """[member, weight]: the squared relative residual for each λ, which is over `scale`."""
        return np.array([_left(weights, values) ** 2 @ shares + 1e-300 for values, shares in self.data])

    @cached_property
    def _weights(self) -> Array:
        """The λ to try, over `scale`."""
        lowest = math.floor((-2 * math.log10(self.condition) - 4) * _PER_DECADE)
        return 10.0 ** (np.arange(lowest, 4 * _PER_DECADE) / _PER_DECADE)

    def _unlikely(self, power: float, weights: Array, below: float = math.inf) -> Array:
        """[weight]: twice the negative logarithm of the likelihood, if the variance of a component of the data is in
        proportion to its value and to λ, each to this power. Only the values `below` count."""

        def variances(values: Array) -> Array:
            return np.asarray(values**power + weights[:, None] ** power + 1e-300)

        values, counts = self.counts[:, self.counts[0] < below]
        data = (
            data_shares[:, data_shares[0] < below]
            for data_shares, size in zip(self.data, self.sizes, strict=True)
            if size > 0
        )
        fits = np.mean(
            [np.log((shares / variances(row_shares)).sum(axis=1) + 1e-300) for row_shares, shares in data], axis=0
        )
        return np.asarray(counts.sum() * fits + np.log(variances(values)) @ counts)

    @cached_property
    def _floor(self) -> float | None:
        """For a system with no readings to spare: the share of the data's components that lie on a floor, which no
        power of the singular values explains. The largest is left out, as a mean may put any amount there."""
        below, weights = 0.999 * self.counts[0].max(), self._weights[:: _PER_DECADE // 4]
        if self.rank < self.rows or self.rank < 4 or not self.sizes.any():
            return None
        without = min(self._unlikely(power, 0 * weights[:1], below)[0] for power in np.arange(0, 4.1, 0.125))
        floors = np.array([self._unlikely(power, weights, below) for power in (1, 1.25, 1.5, 2, 3, 4)])
        if without - floors.min() <= 2 * _CLEARLY:
            return None
        return float(self.counts[1][self.counts[0] < weights[floors.min(axis=0).argmin()]].sum() / self.rows)

    @property
    def is_ambiguous(self) -> bool:
        """Whether what it takes for noise may as well be a solution that is large where the matrix is small."""
        return self.rank == self.rows and self.choice.tikhonov > 0 and (self._floor or 0) < _WIDE

    @cached_property
    def choice(self) -> Choice:
        (values, counts), weights = self.counts, self._weights
        left, used = _left(weights, values), self.sizes > 0
        freedom, spare = (1 - left) @ counts, np.maximum(left @ counts, 1e-300)
        best, has_noise = 0, False
        if used.any() and self.may_have_noise:
            unlikely = self._unlikely(1, weights)
            has_noise = min(unlikely[0], unlikely[-1]) - unlikely.min() > 2 * _CLEARLY or self._floor is not None
        if has_noise:
            plain = np.log(self.residuals(weights)[used]).mean(axis=0) - 2 * np.log(spare)
            # The plain form fails by too small a λ, and the robust one by x = 0 where most unknowns are determined.
            plain[: max(0, np.argmin(unlikely) - _PER_DECADE)] = np.inf
            plain[plain > plain.min() + math.log1p(_AS_GOOD / math.sqrt(self.rows))] = np.inf
            robust = _ROBUSTNESS + (1 - _ROBUSTNESS) * ((1 - left) ** 2 @ counts) / self.rows
            best = int(np.argmin(plain + np.log(robust)))
        noise = np.sqrt(self.sizes * self.residuals(weights[best : best + 1])[:, 0] / max(spare[best], 1))
        return Choice(float(weights[best] * self.scale) * (best > 0), float(freedom[best]), noise)


def _left(weights: Array, values: Array) -> Array:
    """[weight, value]: the share of each of the data's components that stays in the residual."""
    return np.asarray(weights[:, None] / (values + weights[:, None]))


def _decomposed(system: System) -> Spectrum:
    left, values, _ = decomposed(system.operator.to_dense(system.threads))
    rows, largest, sizes = system.shape[0], values.max(initial=0) or 1, np.array([square(b) for b in system.b])
    values, along = np.r_[(values / largest) ** 2, 0], system.b @ left
    outside = [square(one) * (left.shape[1] < rows) for one in system.b - along @ left.T]
    shares = np.c_[along**2, outside] / np.where(sizes > 0, sizes, 1)[:, None]
    counts = np.r_[np.ones(left.shape[1]), rows - left.shape[1]]
    data = [np.array([values, weights]) for weights in shares]
    return Spectrum(rows, largest**2, sizes, data, np.array([values, counts]), is_exact=True)


def _bidiagonalised(system: System) -> Spectrum:
    rows, members = system.shape[0], len(system)
    probes = np.random.default_rng([0, 2]).choice([-1.0, 1.0], (min(16, math.ceil(_PROBED / rows)), rows))
    process, sizes = _GolubKahan(system, np.r_[system.b, probes]), np.array([square(b) for b in system.b])
    earlier, steps = None, _STEPS[0]
    while True:
        rules = process.quadratures(steps)
        scale = max(rule[0].max() for rule in rules) or 1.0
        rules = [rule / [[scale], [1]] for rule in rules]
        counts = np.hstack(rules[members:]) * [[1], [rows / len(probes)]]
        spectrum = Spectrum(rows, scale, sizes, rules[:members], counts, is_exact=False)
        if earlier is not None:
            weight = spectrum.choice.tikhonov or 1e-40 * scale
            now, before = (one.residuals(np.array([weight / one.scale])) for one in (spectrum, earlier))
            # A residual at the level of float32's rounding has nothing more to tell.
            if np.all(before - now <= _SETTLED * now + 1e-14):
                return spectrum
        if steps >= _STEPS[1] or (steps >= _STEPS[2] and 2 * steps * len(rules) * system.operator.work() > _WORK):
            return replace(spectrum, is_settled=False)
        earlier, steps = spectrum, 2 * steps


class _GolubKahan:
    """Bidiagonalisation from some vectors of data [start, row]. Lost orthogonality only splits a node's weight."""

    def __init__(self, system: System, starts: Array) -> None:
        self._system, self._right = system, np.zeros((len(starts), system.shape[1]))
        self._left, self._beta = _normalised(starts)
        #: [step, 2, start]: the diagonal and the entry below it.
        self._entries: list[tuple[Array, Array]] = []

    def quadratures(self, steps: int) -> list[Array]:
        """For each start, [2, node]: the nodes and the weights of the rule of Gauss and Radau with a node at 0."""
        from scipy.linalg import eig_banded

        system = self._system
        while len(self._entries) < steps:
            pulled = system.apply_all(self._left, transposed=True) - self._beta[:, None] * self._right
            self._right, alpha = _normalised(pulled)
            self._left, self._beta = _normalised(system.apply_all(self._right) - alpha[:, None] * self._left)
            self._entries.append((alpha, self._beta))
        rules = []
        for entries in np.transpose(self._entries, (2, 1, 0)):
            alphas, betas = entries / (unit := entries.max() or 1)
            # In older SciPy, eigh_tridiagonal fails on the repeated values that lost orthogonality brings.
            bands = np.array([np.r_[alphas**2, 0] + np.r_[0, betas**2], np.r_[alphas * betas, 0]])
            values, vectors = eig_banded(bands, lower=True)
            values[values <= 64 * np.finfo(float).eps * values[-1]] = 0
            rules.append(np.array([values * unit**2, vectors[0] ** 2]))
        return rules


def _normalised(vectors: Array) -> tuple[Array, Array]:
    norms = np.sqrt([square(one) for one in vectors])
    return vectors / np.where(norms > 0, norms, 1)[:, None], norms
