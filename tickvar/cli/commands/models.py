"""tickvar models"""

from rich.table import Table

from tickvar.cli.console import print_json, results
from tickvar.cli.options import AsJson


def command(as_json: AsJson = False) -> None:
    """List the variance models, distributions and means."""
    from tickvar.models.catalogue import DISTRIBUTIONS, MEANS, VARIANCES

    def about(thing: object) -> str:
        return (thing.__doc__ or "").split("\n")[0].replace("`", "")

    groups = {
        "models": {name: (about(kind), kind().parameters) for name, kind in VARIANCES.items()},
        "distributions": {name: (about(each), list(each.parameters)) for name, each in DISTRIBUTIONS.items()},
        "means": {
            name: (", ".join(p.name for p in some) or "No parameters.", list(some)) for name, some in MEANS.items()
        },
    }
    if as_json:
        print_json(
            {
                group: [
                    {"name": name, "about": text, "params": [p.name for p in some]}
                    for name, (text, some) in items.items()
                ]
                for group, items in groups.items()
            }
        )
        return
    for option, items in zip(("--model", "--dist", "--mean"), groups.values(), strict=True):
        table = Table(option, "", box=None, pad_edge=False)
        for name, (text, _) in items.items():
            table.add_row(name.ljust(14), text)
        results.print(table)
        results.print()
