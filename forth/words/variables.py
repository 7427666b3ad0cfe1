"""The variables of the model."""

from typing import Any

from spforth.forth.dictionary import word
from spforth.forth.interpreter import Forth
from spforth.model.building import with_option


@word("~", "( distribution name:String -- )", example=('1.0 Exponential "rate" ~', ""))
def draw(forth: Forth, distribution: Any, name: str) -> None:
    """Define a random variable."""
    forth.graph.draw(name, distribution, forth.here())


@word("=", "( value name:String -- )", example=('2 3 + "five" =', ""))
def assign(forth: Forth, value: Any, name: str) -> None:
    """Name a value or a constraint. Equality is `==`."""
    forth.graph.assign(name, value, forth.here())


@word("var", "( name:String -- variable )", example=('5 "five" = "five" var 2 *', "10"))
def var(forth: Forth, name: str) -> Any:
    """The model variable of this name."""
    return forth.graph[name]


@word("observe", "( data name:String -- )", example=('0 1 Normal "x" ~ [ 0.3 -1.2 ] "x" observe', ""))
def observe(forth: Forth, data: Any, name: str) -> None:
    """Attach data to a random variable, whose density then counts towards the likelihood."""
    forth.graph.observe(name, data, forth.here())


@word("init", "( value name:String -- )", example=('0 1 Normal "x" ~ 0.5 "x" init', ""))
def init(forth: Forth, value: Any, name: str) -> None:
    """Give a random variable the value that `eval` uses and `fit` starts from."""
    forth.graph.initialise(name, value, forth.here())


@word("with", "( component value name:String -- component )", example=('0 1 Normal 3 "dimension" with "xs" ~', ""))
def with_(forth: Forth, component: Any, value: Any, name: str) -> Any:
    """Give a component one of its optional arguments."""
    return with_option(component, name, value, forth.here())
