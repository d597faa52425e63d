"""One Markov chain on the compiled density."""

import numpy as np

from spatialfx.inference.compiled import CompiledDensity
from spatialfx.inference.gaussian import Gaussian
from spatialfx.inference.trajectories import FIGURES, Workspace, transitions


class Chain:
    """One chain's random numbers, position and working memory.

    Attributes:
        state: Rows of z, and of the force that the metric's Gaussian leaves there.
        position: The x of that z.
    """

    def __init__(self, density: CompiledDensity, seed: list[int], max_depth: int) -> None:
        self.density, self.generator = density, np.random.default_rng(seed)
        size, kernel = len(density.start), density.kernel
        self.state, self.log_density = np.zeros((2, size), np.float32), 0.0
        self.step_size = size**-0.25
        self._memory = kernel.workspace()
        addresses = kernel.address, kernel.constants.ctypes.data, self._memory.ctypes.data
        self._workspace = Workspace.of(addresses, size, max_depth)
        self._uniforms = 2**max_depth + 2 * max_depth

    def use(self, metric: Gaussian, state: np.ndarray, log_density: float) -> None:
        """Take up a metric, and a state under it."""
        self.metric, self._scratch = metric, metric.map.scratch()
        self.state[:], self.log_density = state, log_density
        self.position = metric.mean + metric.times(self.state[0])

    def place(self, x: np.ndarray, metric: Gaussian) -> None:
        """Put the chain at `x`, under a new metric."""
        z = metric.whiten(x).astype(np.float32)
        value, gradient = self.density(metric.mean + metric.times(z))
        self.use(metric, np.array([z, metric.transposed_times(gradient) + z]), value)

    def advance(
        self, step_size: float, count: int = 1, lengths: tuple[int, ...] = (0,)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make `count` draws, each by a transition for each of `lengths`.

        Returns their positions, and the transitions' `FIGURES` as (draw, transition, figure). They
        are the same however `count` splits a run.
        """
        size, made = len(self.position), count * len(lengths)
        momenta, uniforms = np.empty((made, size), np.float32), np.empty((made, self._uniforms))
        for momentum, chances, steps in zip(momenta, uniforms, lengths * count, strict=True):
            self.generator.standard_normal(out=momentum, dtype=np.float32)
            self.generator.random(out=chances[:1] if steps else chances)
        positions, figures = np.empty((count, size)), np.empty((made, len(FIGURES)))
        transitions(
            self.metric.map,
            self.metric.mean,
            self.state,
            self.log_density,
            step_size,
            np.tile(lengths, count),
            momenta,
            uniforms,
            figures,
            positions,
            self._workspace,
            self._scratch,
        )
        self.position, self.log_density = positions[-1], float(figures[-1, -1])
        return positions, figures.reshape(count, len(lengths), -1)
