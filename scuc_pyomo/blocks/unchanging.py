"""While one solve lasts, the model does not change, so each look at it is taken only once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

_Method = TypeVar("_Method", bound=Callable[..., Any])

_SEEN: ContextVar[dict[Any, Any] | None] = ContextVar("seen", default=None)


@contextmanager
def unchanging() -> Iterator[None]:
    """Pyomo's wrapper walks a model eight times, and each walk asks every block if it holds."""
    token = _SEEN.set({} if (seen := _SEEN.get()) is None else seen)
    try:
        yield
    finally:
        _SEEN.reset(token)


def once_a_solve(method: _Method) -> _Method:
    @wraps(method)
    def remembered(owner: Any, *arguments: Any) -> Any:
        if (seen := _SEEN.get()) is None:
            return method(owner, *arguments)
        if (key := (method, id(owner), arguments)) not in seen:
            seen[key] = method(owner, *arguments)
        return seen[key]

    return cast(_Method, remembered)
