"""The base class of all plugins and built-ins, and how they are named in records and in errors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from pastream._base.arrays import Records
from pastream._base.errors import PastreamError, PluginError
from pastream._base.settings import Settings


class Component(Settings):
    """A named part of the pipeline. Its pydantic fields are its options."""

    kind: ClassVar[str]
    name: ClassVar[str]


def class_of(component: Component | type[Component]) -> type[Component]:
    return component if isinstance(component, type) else type(component)


def name_of(component: Component | type[Component]) -> str:
    """The component's `name`, or else its class's name: one that is passed directly need not have one."""
    return getattr(component, "name", class_of(component).__name__)


def title(component: Component | type[Component]) -> str:
    """How a message refers to the component, as in "screen 'degree'"."""
    return f"{component.kind} {name_of(component)!r}"


def describe(component: Component) -> dict[str, Any]:
    """The name and options, for the record in results and saved state."""
    return {"name": name_of(component), "options": component.model_dump(mode="json", fallback=repr)}


@contextmanager
def blamed_on(component: Component | type[Component]) -> Iterator[None]:
    """Turn whatever a plugin raises into an error that names it."""
    try:
        yield
    except PastreamError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{title(component)} raised {type(error).__name__}: {error}") from error


def brief(answer: object) -> str:
    """What a plugin returned, short enough for an error."""
    text = " ".join(repr(answer).split())
    return text if len(text) <= 100 else f"{text[:100]}..."


def numeric_state(component: Component, state: Callable[[], dict[str, Records]]) -> dict[str, Records]:
    """Call a plugin's `state` method, and check that what it has learned can be saved as arrays."""
    with blamed_on(component):
        arrays = {str(name): np.asarray(array) for name, array in state().items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise PluginError(f"{title(component)} must give its state as arrays of numbers")
    return arrays
