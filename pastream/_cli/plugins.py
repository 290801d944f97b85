"""`pastream plugins`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pastream._base.messages import printable
from pastream._cli import options

if TYPE_CHECKING:
    from pastream._plugins.component import Component


def plugins(plugin: options.PluginOption = None) -> None:
    """List the screens, estimators, detectors, baselines, signals, sources and sinks, with their options.

    Set an option as NAME:option=value,option=value, for example --screen degree:k=20.
    """
    import pastream
    from pastream._plugins.registry import Registry

    registry = Registry(plugin or ())
    kinds = (
        pastream.Screen,
        pastream.Estimator,
        pastream.Detector,
        pastream.Baseline,
        pastream.Signal,
        pastream.Source,
        pastream.Sink,
    )
    lines = []
    for base in kinds:
        lines.append(f"{base.kind}s")
        for name, (component, origin) in registry.offers(base).items():
            lines += _entry(name, component, origin)
    print("\n".join(map(printable, lines)))


def _entry(name: str, component: "type[Component]", origin: str) -> Iterator[str]:
    """A line with the component's summary, and one for each of its options."""
    summary = (component.__doc__ or "").strip().partition("\n")[0]
    yield f"  {name:<14} {summary}" + ("" if origin.startswith("built-in ") else f" [{origin}]")
    for option, field in component.model_fields.items():
        default = "(required)" if field.is_required() else f"= {field.get_default(call_default_factory=True)}"
        yield f"{'':<19}{option} {default}  {field.description or ''}".rstrip()
