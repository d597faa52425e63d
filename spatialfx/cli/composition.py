"""From the command line's config files and overrides to one plain mapping, through Hydra."""

import argparse
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from spatialfx.cli import overrides
from spatialfx.cli.arguments import CONF, GROUPS, PRIMARY
from spatialfx.cli.overrides import Override
from spatialfx.cli.settings import KEYS, Settings
from spatialfx.cli.sources import BuiltInSource, TextSource
from spatialfx.errors import InputError, unknown

_OPTION = re.compile(r"(?!.*\.ya?ml$)\w[\w./-]*", re.ASCII)


class Composer:
    """The configs that one command line names.

    Hydra composes the files and groups. Dotted keys are left to our own dataclasses, which know
    every plugin's options, so none needs a `+`.

    Attributes:
        overrides: Of the job: those of a file's `hydra.sweeper.params`, then the command line's.
        hydra_words: The arguments that configure Hydra itself.
        built_in: Whether no file of the user's sets any top-level key.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        words, self.name = list(arguments.overrides), arguments.config_name or PRIMARY
        folders = [Path(f).expanduser() for f in (arguments.config_path, arguments.config_dir) if f]
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"There is no config folder {folder}.")
        if words and _names_a_file(words[0]):
            file = Path(words.pop(0)).expanduser()
            if not file.is_file():
                raise InputError(f"There is no config file {file}.")
            folders, self.name = [file.parent, *folders], file.name
        self.loader = config_loader(folders)
        self.hydra_words = [word for word in words if overrides.is_hydra(word)]
        self.multirun = arguments.multirun or "hydra.mode=MULTIRUN" in self.hydra_words
        self._listed = set(GROUPS)
        self.overrides = [self._parse(word) for word in words if not overrides.is_hydra(word)]
        own_groups = any(self._is_own_group(override.key) for override in self.overrides)
        self.built_in = self.name == PRIMARY and not own_groups
        if not self.built_in:
            self._read_primary()

    def settings(self, values: Mapping[str, Any]) -> Settings:
        """The settings of one job, given a value for each overridden key."""
        words, rest = self._choose(values)
        config = self._compose(words)
        OmegaConf.set_struct(config, False)
        del config["hydra"]
        with worded():
            content: Any = OmegaConf.to_container(config, resolve=True)
        return Settings.of(content, rest)

    def _read_primary(self) -> None:
        """Learn which groups the user's files list, and what sweep they ask for."""
        self._listed = set(self._compose([]).hydra.runtime.choices)
        own = {o.key: o.values[0] for o in self.overrides if self._is_own_group(o.key)}
        hydra = self._compose(self._choose(own)[0]).hydra
        self.multirun |= hydra.mode == RunMode.MULTIRUN
        if (launcher := hydra.runtime.choices["hydra/launcher"]) != "basic":
            self.hydra_words.insert(0, f"hydra/launcher={launcher}")
        if self.multirun:
            given = {override.key for override in self.overrides}
            swept = [
                self._parse(f"{k}={v}") for k, v in (hydra.sweeper.get("params") or {}).items()
            ]
            self.overrides[:0] = [override for override in swept if override.key not in given]

    def _choose(self, values: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
        """Hydra's overrides for the choices of groups, and the other values."""
        words, rest = [], {}
        for key, value in values.items():
            named = isinstance(value, str) and _OPTION.fullmatch(value)
            if self._is_own_group(key) or (key == "data" and isinstance(value, str)):
                if value not in (options := self.loader.get_group_options(key)):
                    hint = " For your own table, write data.table=FILE." * (key == "data")
                    raise InputError(f"{unknown(f'choice of {key}', value, options)}{hint}")
            elif not (key in GROUPS and named):
                rest[key] = value
                if key in GROUPS and self.built_in:
                    words += [f"~{key}"] * (key != "likelihood")  # no need to read its default
                continue
            if key in GROUPS and key not in self._listed:
                # A saved config.yaml spells each group out: the choice takes its whole place.
                alone = self._compose([f"+{key}={value}"], primary=False)
                rest[key] = OmegaConf.to_container(alone[key], resolve=True)
            else:
                words.append(f"{'+' * (key not in self._listed)}{key}={value}")
        return words, rest

    def _compose(self, words: list[str], primary: bool = True) -> DictConfig:
        with worded():
            return self.loader.load_configuration(
                self.name if primary else None, words, RunMode.RUN
            )

    def _is_own_group(self, key: str) -> bool:
        return key.partition(".")[0] not in KEYS and self.loader.repository.group_exists(key)

    def _parse(self, word: str) -> Override:
        override = overrides.parse(word, self.loader.get_group_options)
        top = override.key.partition(".")[0]
        if top not in KEYS and not self._is_own_group(override.key):
            raise Settings.unknown_key(top)
        return override


def config_loader(folders: list[Path]) -> ConfigLoaderImpl:
    """Hydra's loader, which looks in these folders and then among the built-in configs."""
    version.setbase("1.3")
    setup_globals()
    search = create_config_search_path(None)
    for source in (TextSource, BuiltInSource):
        SourcesRegistry.instance().register(source)
    schema = search.get_path().pop()  # Hydra wants it last
    for folder in folders:
        search.append("command-line", f"text://{folder.absolute()}")
    search.append("spatialfx", f"spatialfx://{CONF}")
    search.get_path().append(schema)
    return ConfigLoaderImpl(search)


@contextmanager
def worded() -> Iterator[None]:
    """Turn Hydra's complaints about a configuration into ours."""
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        message = re.split(r"\n+(?:Config s|S)earch path", str(error) or str(error.__cause__))[0]
        raise InputError(message) from None


def _names_a_file(word: str) -> bool:
    return word.lower().endswith((".yaml", ".yml")) and ("=" not in word or Path(word).is_file())
