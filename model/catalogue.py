"""Components, each declared once.

A component is a function or a distribution's dataclass. Its annotated signature gives the word's stack effect, the
type checks, the options of `with` and the graph's edge labels; its docstring gives the help and the reference.
All that inference may know of it beyond its types is declared here or in `Distribution`, and all of that is optional.
"""

import inspect
import re
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, TypeVar

from spforth.model import types
from spforth.model.types import Mismatch, Type
from spforth.text.errors import Error

Arguments = Mapping[str, Any]
Implementation = TypeVar("Implementation", bound=Callable[..., Any])


@dataclass(frozen=True)
class Parameter:
    name: str
    keyword: str
    type: Type
    required: bool
    default: Any


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    implementation: Callable[..., Any]
    orders: Sequence[str] = ()  # the ways to lay its inputs on the stack, if there are several
    infer: Callable[[Arguments], Type] | None = None  # its type, where that depends on the arguments
    revise: Callable[[Arguments], Arguments] | None = None  # adapts arguments to each other
    folds: bool = False  # on plain values it gives a plain value, and no node
    awaits_options: bool = False  # its inputs can be judged only after any `with`
    is_source: bool = False  # it brings in data, which others from outside the program may replace
    slopes: Callable[..., Mapping[str, Any]] | None = None  # ( slope, result, **inputs ) gives the inputs' slopes
    ridges: Sequence[Mapping[str, float]] = ()  # powers of one factor that scale inputs, where the data may say little
    scales_by: str = ""  # it sees only the lengths of its input `tree`, times this input
    above_root: str = ""  # an input of a tree prior that is an age above the root
    sees_root: Callable[..., bool] = lambda **_: True  # of its input `tree`, given its other inputs
    lowering: Sequence[str | float] = ()  # its family in the engine for trees, then that family's inputs or constants
    symmetric_in: str = ""  # a vector whose order it ignores, or hands on to its result
    ignores_scale_of: str = ""  # an input of which only the ratios count
    peaks_in: Sequence[str] = ()  # inputs in which a likelihood may have several peaks
    estimates: Callable[[Any], int] | None = None  # how many parameters its value takes from the data
    release: int = 1  # which brought it; see Dictionary.find

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        found = {}
        for keyword, declared in inspect.signature(self.implementation).parameters.items():
            name = re.sub("_(.)", lambda letter: letter[1].upper(), keyword)
            required = declared.default is inspect.Parameter.empty
            found[name] = Parameter(name, keyword, _declared_type(declared.annotation), required, declared.default)
        return found

    @cached_property
    def signatures(self) -> list[list[Parameter]]:
        required = [parameter for parameter in self.parameters.values() if parameter.required]
        return [[self.parameters[name] for name in order.split()] for order in self.orders] or [required]

    @property
    def options(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters.values() if not parameter.required]

    @property
    def group(self) -> str:
        return self.implementation.__module__.rpartition(".")[2]

    @property
    def help(self) -> str:
        return inspect.getdoc(self.implementation) or ""

    @cached_property
    def declared_type(self) -> Type:
        if support := getattr(self.implementation, "support", None):
            return types.distribution_of(support)
        return _declared_type(self.implementation.__annotations__["return"])

    @cached_property
    def makes_distribution(self) -> bool:
        """The fields of its result are then its inputs."""
        return isinstance(self.declared_type, types.DistributionType)

    @cached_property
    def _keywords(self) -> dict[str, str]:
        return {name: parameter.keyword for name, parameter in self.parameters.items()}

    def result_type(self, arguments: Arguments) -> Type:
        infer = self.infer or getattr(self.implementation, "infer", None)
        return infer(arguments) if infer else self.declared_type

    def check(self, name: str, value: Any) -> Any:
        try:
            return self.parameters[name].type.check(value)
        except Mismatch as fault:
            raise self.refusal(name, fault) from None

    def refusal(self, name: str, fault: Error) -> Error:
        message = f"{self.name} needs {self.parameters[name].type} for {name}, but {fault.message}"
        return Error(message, hint=fault.hint)

    def compute(self, checked: Arguments) -> Any:
        try:
            return self.implementation(**{self._keywords[name]: x for name, x in checked.items()})
        except OverflowError:
            raise Error(f"{self.name} gives a number that is too large") from None

    def slopes_by_rule(self, slope: Any, result: Any, checked: Arguments) -> Mapping[str, Any] | None:
        return self.slopes and self.slopes(slope, result, **{self._keywords[name]: x for name, x in checked.items()})


CATALOGUE: dict[str, Component] = {}


def component(name: str = "", **options: Any) -> Callable[[Implementation], Implementation]:
    """Declare a component, and with it a word."""

    def declare(implementation: Implementation) -> Implementation:
        declared = Component(name or implementation.__name__, implementation, **options)
        CATALOGUE[declared.name] = declared
        return implementation

    return declare


def never(**_: Any) -> bool:
    return False


def _declared_type(annotation: Any) -> Type:
    if typing.get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    return _declared_type(typing.get_args(annotation)[0])  # X | None
