"""Small generators and estimators whose behaviour is known exactly."""

from dataclasses import dataclass

import pandas as pd

import rlbridge as rl


@dataclass(frozen=True)
class Normal:
    n: int = 10
    centre: float = 1.0

    @property
    def params(self):
        return {"centre": self.centre}

    def sample(self, seed):
        return seed.normal(self.centre, size=self.n)

    def fit(self, data, shift=0.0):
        columns = {"estimate": data.mean() + shift, "std_error": self.n**-0.5}
        return pd.DataFrame(columns, index=["centre"])


def one_at_random(data, seed):
    return {"centre": data[seed % len(data)]}


def fussy(data):
    if data[0] > 2:
        raise ArithmeticError("too large")
    return {"centre": data.mean()}


ESTIMATORS = {"mean": rl.simulate.Estimator(), "one": one_at_random}


def run(generator=None, estimators=ESTIMATORS, **options):
    defaults = {"replicates": 40, "seed": 1, "workers": 1}
    return rl.simulate.study(generator or Normal(), estimators, **defaults | options)
