"""Scalars that carry their own gradient and Hessian, for changes of parameter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array


@dataclass(frozen=True, slots=True)
class Jet:
    value: float
    gradient: Array
    hessian: Array

    @staticmethod
    def constant(value: float, size: int) -> "Jet":
        return Jet(value, np.zeros(size), np.zeros((size, size)))

    @staticmethod
    def variables(values: Sequence[float] | Array) -> list["Jet"]:
        size = len(values)
        flat = np.zeros((size, size))
        return [Jet(value, unit, flat) for value, unit in zip(values, np.eye(size), strict=True)]

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian
        )

    def __mul__(self, other: "Jet") -> "Jet":
        cross = self.gradient[:, None] * other.gradient
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    def __pow__(self, power: float) -> "Jet":
        x = np.float64(self.value)
        return self._through(
            x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
        )

    def exp(self) -> "Jet":
        value = np.exp(self.value)
        return self._through(value, value, value)

    def _through(self, value: float, slope: float, bend: float) -> "Jet":
        outer = self.gradient[:, None] * self.gradient
        return Jet(value, slope * self.gradient, slope * self.hessian + bend * outer)
