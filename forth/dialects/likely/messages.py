"""The messages that values answer."""

from functools import partial
from typing import Any

from spforth.forth.dialects.likely.values import Function, Native, Pair, Receiver, describe, is_sequence, same, whole
from spforth.model.values import brief
from spforth.text.errors import Error, count, shorten, suggestion


def answer(name: str, receiver: Any) -> Any:
    custom = receiver.messages if isinstance(receiver, Receiver) else {}
    if name in custom:
        return custom[name]
    if name in (built_in := _built_in(receiver)):
        return built_in[name]
    raise Error(f"{describe(receiver)} has no message {shorten(name)}", hint=suggestion(name, custom | built_in))


def teach(name: str, receiver: Any, value: Any) -> Any:
    if not isinstance(receiver, Receiver):
        raise Error(f"{describe(receiver)} takes no custom messages", hint="objects, symbols and functions do")
    receiver.messages[name] = value.bound_to(receiver) if type(value) is Function else value
    return value


def _built_in(receiver: Any) -> dict[str, Any]:
    if isinstance(receiver, Function | Native):
        return {"arity": receiver.arity, "apply": receiver}
    if isinstance(receiver, Pair):
        return {"key": receiver[0], "value": receiver[1]}
    if is_sequence(receiver):
        at, get = Native("at", 1, partial(_at, receiver)), Native("get", 1, partial(_get, receiver))
        return {"length": len(receiver), "at": at, "get": get}
    return {}


def _at(items: Any, index: Any) -> Any:
    if not 0 <= whole(index, "at") < len(items):
        raise Error(f"at has no item {brief(index)} among {count(len(items), 'item')}", hint="they are counted from 0")
    return items[int(index)]


def _get(pairs: Any, key: Any) -> Any:
    for pair in pairs:
        if not isinstance(pair, Pair):
            raise Error(f"get needs a sequence of pairs, but this one holds {describe(pair)}")
        if same(pair[0], key):
            return pair[1]
    raise Error(f"get finds no pair whose key is {describe(key)}")
