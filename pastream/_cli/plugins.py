"""`pastream plugins`."""

from pastream._base.errors import printable
from pastream._cli import options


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
            summary = (component.__doc__ or "").strip().partition("\n")[0]
            lines.append(
                f"  {name:<14} {summary}" + ("" if origin.startswith("built-in ") else f" [{origin}]")
            )
            for option, field in component.model_fields.items():
                default = (
                    "(required)"
                    if field.is_required()
                    else f"= {field.get_default(call_default_factory=True)}"
                )
                lines.append(f"{'':<19}{option} {default}  {field.description or ''}".rstrip())
    print("\n".join(map(printable, lines)))
