"""The decorator of every public function and class. It makes `help` read well."""

import difflib
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, overload

from thoi_fast.support.docstrings import SHARED

Target = TypeVar("Target", bound=Callable[..., Any])


@overload
def public(target: Target, /) -> Target: ...
@overload
def public(*, keywords: Mapping[str, Any]) -> Callable[[Target], Target]: ...
def public(target: Any = None, /, *, keywords: Mapping[str, Any] | None = None) -> Any:
    """Fill in the shared parts of the docstring, and show the signature without its annotations.

    The docstring gives the types in words, and type checkers still see the annotations. `keywords`
    are the names and defaults that a final `**` parameter stands for. They are shown in its place,
    and any other keyword is refused in the name of the function that was called.
    """
    if target is None:
        return functools.partial(public, keywords=keywords)
    if target.__doc__:
        target.__doc__ = re.sub(r"^( *)%\((\w+)\)s$", _shared_part, target.__doc__, flags=re.M)
    function: Any = vars(target).get("__init__") if inspect.isclass(target) else target
    if function is None:
        return target
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
    ]
    if keywords is not None:
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters[-1:] = [inspect.Parameter(name, kind, default=d) for name, d in keywords.items()]
        target = function = _refusing_others(function, {p.name for p in parameters})
    function.__signature__ = inspect.Signature(parameters)
    return target


def _shared_part(match: re.Match[str]) -> str:
    return textwrap.indent(SHARED[match[2]], match[1])


def _refusing_others(function: Callable[..., Any], known: set[str]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        for name in named.keys() - known:
            advice = "".join(
                f" Did you mean {n!r}?" for n in difflib.get_close_matches(name, known, 1)
            )
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}.{advice}"
            )
        return function(*arguments, **named)

    return call
