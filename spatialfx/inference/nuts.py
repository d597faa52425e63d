"""NUTS on the compiled density, a thread for each chain."""

import json

import numpy as np

from spatialfx.inference import native
from spatialfx.inference.adaptation import StepSize, renewed_metric, windows
from spatialfx.inference.compiled import CompiledDensity
from spatialfx.inference.engine import Arrays
from spatialfx.inference.gaussian import Gaussian
from spatialfx.inference.mcmc import MCMC, Each, Sampler
from spatialfx.inference.variational import Approximation

_WINDOW_DRAWS = 100  # of each chain, kept to renew the metric


class Chain:
    """One chain's random numbers, position and working memory."""

    def __init__(self, density: CompiledDensity, seed: list[int], max_depth: int) -> None:
        self.density, self.generator = density, np.random.default_rng(seed)
        size, kernel = len(density.start), density.kernel
        self.state = np.zeros((3, size + 1))
        self.step_size = size**-0.25
        self._memory, self._workspace = native.tree_memory(size, max_depth), kernel.workspace()
        self._addresses = kernel.address, kernel.constants.ctypes.data, self._workspace.ctypes.data
        self._uniforms = 2**max_depth + 2 * max_depth

    @property
    def position(self) -> np.ndarray:
        return self.state[2, :-1]

    def use(self, metric: Gaussian) -> None:
        """Take up a metric, leaving the state as it is."""
        self.metric, self._scratch = metric, metric.map.scratch()

    def place(self, x: np.ndarray, metric: Gaussian) -> None:
        """Put the chain at `x`, under a new metric."""
        self.use(metric)
        z = metric.whiten(x)
        x = metric.mean + metric.colour(z)
        self.state[0, -1], gradient = self.density(x)
        self.state[:, :-1] = z, metric.pull_back(gradient), x

    def advance(self, step_size: float, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The positions and figures of `native.transitions`, however `count` splits a run."""
        draws, uniforms = np.empty((count, len(self.position))), np.empty((count, self._uniforms))
        for momentum, chances in zip(draws, uniforms, strict=True):
            self.generator.standard_normal(out=momentum)
            self.generator.random(out=chances)
        figures = np.empty((count, 4))
        native.transitions(
            self._addresses,
            self.metric.map,
            self.metric.mean,
            self.state,
            draws,
            uniforms,
            figures,
            step_size,
            *self._memory,
            self._scratch,
        )
        return draws, figures


class NativeSampler(Sampler):
    """Chains that start from a quick variational fit and learn their metric together.

    A mixture's chains may find different modes, so each of those learns its own.
    """

    name = "nuts"
    density: CompiledDensity

    def __init__(self, density: CompiledDensity, options: MCMC, seed: int) -> None:
        self.density, self.seed = density, seed
        self.chains = [
            Chain(density, [seed, 0, c], options.max_depth) for c in range(options.chains)
        ]
        numbers = list(range(options.chains))
        self.teams = [[c] for c in numbers] if density.model.mixture else [numbers]
        needed = 400 if len(self.teams) == 1 < options.chains else 800
        self._stages = windows(options.warmup or needed)

    def stages(self) -> list[int]:
        return self._stages

    def warm_up(self, stage: int, target_accept: float, each: Each) -> None:
        generator = np.random.default_rng([self.seed, 1, stage])
        if stage == 0 and not hasattr(self.chains[0], "metric"):
            self._start(generator)
        length, last = self._stages[stage], stage == len(self._stages) - 1
        tuners = [StepSize(chain.step_size, target_accept) for chain in self.chains]
        # The first third of the first window is still finding its way.
        first = length // 3 if stage == 0 else 0
        kept = np.unique(np.linspace(first, length - 1, _WINDOW_DRAWS).astype(int))
        slots = {} if last else {int(iteration): slot for slot, iteration in enumerate(kept)}
        shape = (2, len(self.chains), len(slots), len(self.density.start))
        (positions, gradients), counts = np.empty(shape, np.float32), [0] * len(self.chains)

        def step(c: int) -> None:
            chain = self.chains[c]
            tuners[c].update(chain.advance(tuners[c].current)[1][0, 0])
            if (slot := slots.get(counts[c])) is not None:
                positions[c, slot] = chain.position
                gradients[c, slot] = self.density(chain.position)[1]
            counts[c] += 1

        each(step, length)
        for team in self.teams:
            step_size = float(np.exp(np.mean([np.log(tuners[c].settled) for c in team])))
            if not last:
                span = slice(team[0], team[-1] + 1)
                metric = renewed_metric(self.density, positions[span], gradients[span], generator)
            for c in team:
                self.chains[c].step_size = step_size
                if not last:
                    self.chains[c].place(self.chains[c].position, metric)

    def advance(self, chain: int, count: int) -> tuple[np.ndarray, Arrays]:
        own = self.chains[chain]
        positions, figures = own.advance(own.step_size, count)
        statistics = dict(zip(("n_steps", "diverging", "lp"), figures.T[1:], strict=True))
        return positions, statistics | {"step_size": np.full(count, own.step_size)}

    def state(self) -> Arrays:
        generators = [chain.generator.bit_generator.state for chain in self.chains]
        state = {
            "generators": np.array(json.dumps(generators)),
            "states": np.array([chain.state for chain in self.chains]),
            "step_sizes": np.array([chain.step_size for chain in self.chains]),
        }
        for first, *_ in self.teams:
            state |= {f"{first}.{k}": v for k, v in self.chains[first].metric.arrays().items()}
        return state

    def restore(self, state: Arrays) -> None:
        generators, steps = json.loads(str(state["generators"])), state["step_sizes"]
        if state["states"].shape != (len(self.chains), *self.chains[0].state.shape):
            raise ValueError("the chains' states have the wrong shape")
        if not (np.isfinite(steps) & (steps > 0)).all():
            raise ValueError("a step size is not a positive number")
        for team in self.teams:
            own = {k.partition(".")[2]: v for k, v in state.items() if k.startswith(f"{team[0]}.")}
            metric = Gaussian.from_arrays(own, len(self.density.start))
            for c in team:
                chain = self.chains[c]
                chain.generator.bit_generator.state = generators[c]
                chain.state[:], chain.step_size = state["states"][c], float(steps[c])
                chain.use(metric)

    def _start(self, generator: np.random.Generator) -> None:
        approximation = Approximation(self.density, generator)
        for _ in range(2):
            approximation.improve(pairs=2, iterations=8)
        gaussian = approximation.gaussian
        for chain in self.chains:
            offset = approximation.draw()
            while not np.isfinite(self.density(gaussian.mean + offset)[0]) and offset.any():
                offset /= 2
            chain.place(gaussian.mean + offset, gaussian)
