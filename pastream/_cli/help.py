"""The help of a command with many flags, which shows them in groups."""

from typing import Any

from typer.core import TyperCommand

# In the order in which they are shown. A command leaves out those that it lacks.
GROUPS = {
    "Everyday": "source target time follow state flag_rate alerts_per_day accounts labels top report as_json "
    "config",
    "What to report": "kind feature ignore since until vertex min_share scores account_scores",
    "Where alerts go": "alerts webhook notify sink",
    "Reading the log": "key where count bipartite undirected births history time_format delimiter header "
    "encoding skip_bad_rows rejects client_config",
    "Leaving it running": "serve metrics idle_after max_vertices checkpoint_every new_source speed",
    "The model": "model signal screen plugin alpha horizon false_alerts_per_million",
    "The paper's test": "estimator detector delta replicates",
    "Computing": "runs seed workers scheduler shards",
    "Other": "help",
}


class GroupedHelp(TyperCommand):
    """A command whose help has its flags under the headings of `GROUPS`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = {each.name: each for each in self.get_params(ctx)}
        arguments = [name for name, each in parameters.items() if each.param_type_name == "argument"]
        groups = {"Arguments": arguments} | {heading: names.split() for heading, names in GROUPS.items()}
        for heading, names in groups.items():
            rows = [parameters[name].get_help_record(ctx) for name in names if name in parameters]
            if any(rows):
                with formatter.section(heading):
                    formatter.write_dl(list(filter(None, rows)))
