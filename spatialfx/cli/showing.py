"""`--cfg` and `--info`: what a command line amounts to, and where its parts come from."""

from collections.abc import Iterator
from typing import Any

from hydra.core.plugins import Plugins
from hydra.plugins.launcher import Launcher
from hydra.plugins.sweeper import Sweeper
from omegaconf import OmegaConf

from spatialfx.cli.arguments import INFO
from spatialfx.cli.composition import Composer
from spatialfx.cli.interpolation import put
from spatialfx.cli.launchers import hydra_config
from spatialfx.cli.overrides import lowest, single_values
from spatialfx.cli.terminal import say
from spatialfx.errors import unknown
from spatialfx.references import protected
from spatialfx.yaml_text import to_yaml

_TITLES = {
    "plugins": "Installed plugins",
    "searchpath": "Config search path",
    "defaults-tree": "Defaults Tree",
    "defaults": "Defaults List",
    "config": "Config",
}


def show_config(composer: Composer, which: str, package: str | None, resolve: bool) -> None:
    """Print the keys of the job, of Hydra or of both; references as written, unless `resolve`."""
    shown: Any = {}
    if which != "job":
        shown["hydra"] = OmegaConf.to_container(hydra_config(composer.hydra_words).hydra)
    if which != "hydra":
        settings = composer.settings(_first_job(composer))
        shown |= protected(settings.resolved())
        for place, text in () if resolve else settings.written.items():
            put(shown, place, text)
    for key in package.split(".") if package else ():
        if not isinstance(shown, dict) or key not in shown:
            raise unknown("key", key, shown if isinstance(shown, dict) else ())
        shown = shown[key]
    say(to_yaml(shown).removesuffix("...\n").rstrip())


def show_info(composer: Composer, topic: str, resolve: bool) -> None:
    """Print one of the topics that Hydra's `--info` has, or all."""
    lines = {
        "plugins": _plugins,
        "searchpath": _search_path,
        "defaults-tree": _defaults_tree,
        "defaults": _defaults,
    }
    for name in INFO[1:] if topic == "all" else [topic]:
        say(f"{_TITLES[name]}\n{'-' * len(_TITLES[name])}")
        if name == "config":
            show_config(composer, "job", None, resolve)
        else:
            say("\n".join([*lines[name](composer), ""]))


def _first_job(composer: Composer) -> dict[str, Any]:
    if not composer.multirun:
        return single_values(composer.overrides, sweeps=True)
    return {override.key: lowest(override.values[0]) for override in composer.overrides}


def _plugins(composer: Composer) -> Iterator[str]:
    from spatialfx.components.registry import registry

    for kind in (Launcher, Sweeper):
        names = sorted(cls.__name__ for cls in Plugins.instance().discover(kind))
        yield f"{kind.__name__}s: {', '.join(names)}"
    providers = {entry.provider for each in registry().entries.values() for entry in each.values()}
    yield f"Components (see `spatialfx list`): {', '.join(sorted(providers))}"


def _search_path(composer: Composer) -> Iterator[str]:
    for source in composer.loader.get_sources():
        yield f"{source.provider:<14}{source.path}".rstrip()


def _defaults(composer: Composer) -> Iterator[str]:
    for entry in composer.defaults(_first_job(composer)).defaults:
        if not str(entry.config_path).startswith("hydra/"):
            yield f"{entry.config_path:<30} under {entry.package or 'the top level'}"


def _defaults_tree(composer: Composer) -> Iterator[str]:
    def branch(item: Any, depth: int) -> Iterator[str]:
        node = getattr(item, "node", item)
        if node.is_self():
            yield f"{'  ' * depth}_self_"
        elif node.get_name() is not None and not node.get_config_path().startswith("hydra/"):
            yield f"{'  ' * depth}{node.get_config_path()}"
            for child in getattr(item, "children", None) or []:
                yield from branch(child, depth + 1)

    for top in composer.defaults(_first_job(composer)).defaults_tree.children or []:
        yield from branch(top, 0)
