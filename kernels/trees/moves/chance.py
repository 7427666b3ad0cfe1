"""Random numbers, from the same NumPy generator that Python's moves use."""

import ctypes
import math
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Struct


class Random(Struct):
    next_double: Callable[[int], float]
    generator: int  # the address of its state


def random_of(rng: np.random.Generator) -> Random:
    """The caller must keep the generator alive."""
    interface = rng.bit_generator.ctypes
    function = SimpleNamespace(address=ctypes.cast(interface.next_double, ctypes.c_void_p).value)
    return Random(next_double=function, generator=interface.state_address)


@inlined
def uniform(random: Random) -> float:
    """Above 0 and at most 1."""
    return 1 - random.next_double(random.generator)


@inlined
def either(random: Random, first: int, second: int) -> int:
    return first if uniform(random) > 0.5 else second


@inlined
def one_of_four(random: Random, weights: Floats) -> int:
    left = (weights[0] + weights[1] + weights[2] + weights[3]) * uniform(random)
    chosen = 0
    for index in range(4):
        if weights[index] > 0:
            chosen = index
            left -= weights[index]
            if left <= 0:
                break
    return chosen


@compiled
def normal(random: Random) -> float:
    return math.sqrt(-2 * math.log(uniform(random))) * math.cos(2 * math.pi * uniform(random))


@compiled
def any_size(random: Random) -> float:
    """A symmetric step, of a size between about 0.05 and 2, which needs no tuning."""
    return normal(random) * math.exp(3.7 * uniform(random) - 3)


@compiled
def gamma(random: Random, shape: float) -> float:
    """Of rate 1, by Marsaglia and Tsang (2000)."""
    factor = 1.0
    if shape < 1:
        factor = math.exp(math.log(uniform(random)) / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        z = normal(random)
        root = 1 + z / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and math.log(uniform(random)) < z * z / 2 + d - d * v + d * math.log(v):
            return factor * d * v
