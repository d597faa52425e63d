"""`spatialfx check`."""

import argparse

from spatialfx.cli.arguments import add_config_arguments
from spatialfx.cli.terminal import say, section

_EXAMPLES = """\
spatialfx check data.table=deaths.csv data.map=counties.gpkg
spatialfx check data=georgia likelihood=gaussian   # and whether the model suits the data"""


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, _EXAMPLES)


def run(arguments: argparse.Namespace) -> int:
    from spatialfx.cli.composition import Composer
    from spatialfx.cli.overrides import single_values
    from spatialfx.data import describe

    composer = Composer(arguments)
    values = single_values(composer.overrides)
    about_data = all(key.partition(".")[0] == "data" for key in values) and composer.built_in
    # Without a model to read, there is no wait for torch.
    settings = composer.settings(values | {"model": None} if about_data else values)
    data = settings.read_data()
    say(describe(data))
    if not about_data:
        model, _ = settings.build(data)
        say()
        section("Notes on the model", model.notes)
        say(f"The model {model.spec.name} can be fitted to these data.")
    return 0
