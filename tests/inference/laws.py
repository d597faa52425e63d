"""A stand-in for a model whose posterior is a known law."""

from types import SimpleNamespace

import pyro
import torch

from spatialfx.components.scope import Ledger, Variable
from spatialfx.inference import Assessment, Job


class KnownLaw:
    """Independent sites with the given distributions, and no data."""

    device, mixture = torch.device("cpu"), None
    observed = torch.zeros(1, 1)
    data = SimpleNamespace(geography=SimpleNamespace(ids=range(50)), observed=observed.numpy())

    def __init__(self, **laws):
        self.laws = laws
        self.ledger = self.run()[0]

    def run(self, for_inference=False):
        values = {name: pyro.sample(name, law.to_event()) for name, law in self.laws.items()}
        ledger = Ledger(values=values, variables=dict.fromkeys(values, Variable((), True)))
        return ledger, SimpleNamespace(log_prob=lambda observed: 0.0)


def draws_of(engine, **laws):
    return engine.run(Job(KnownLaw(**laws), 1, lambda draws: Assessment(1.0)))


def tensor(values):
    return torch.as_tensor(values, dtype=torch.float64)
