"""NUTS on the compiled density, a thread for each chain."""

import json

import numpy as np

from spatialfx.inference.adaptation import StepSize, renewed_metric, windows
from spatialfx.inference.chain import Chain
from spatialfx.inference.compiled import CompiledDensity
from spatialfx.inference.engine import Arrays
from spatialfx.inference.gaussian import Gaussian
from spatialfx.inference.mcmc import MCMC, Each, Sampler
from spatialfx.inference.variational import Approximation

_WINDOW_DRAWS = 100  # of each chain, kept to renew the metric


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
            tuners[c].update(chain.advance(tuners[c].current)[1][0, 0, 0])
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
        statistics = dict(zip(("n_steps", "diverging", "lp"), figures[:, 0].T[1:], strict=True))
        return positions, statistics | {"step_size": np.full(count, own.step_size)}

    def state(self) -> Arrays:
        generators = [chain.generator.bit_generator.state for chain in self.chains]
        state = {
            "generators": np.array(json.dumps(generators)),
            "states": np.array([chain.state for chain in self.chains]),
            "log_densities": np.array([chain.log_density for chain in self.chains]),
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
                chain.step_size = float(steps[c])
                chain.use(metric, state["states"][c], float(state["log_densities"][c]))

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
