"""Tab completion, asked for as in any Hydra app: `eval "$(spatialfx -sc install=bash)"`."""

import argparse
import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from spatialfx.cli.arguments import COMMANDS, CONF, GROUPS, add_config_arguments
from spatialfx.errors import InputError, unknown
from spatialfx.references import KEYS
from spatialfx.yaml_text import read_yaml

_BASH = """\
_spatialfx_complete() {
    local IFS=$'\\n' line=${COMP_LINE:0:COMP_POINT}
    COMPREPLY=($(COMP_LINE=$line "${COMP_WORDS[0]}" -sc query=bash 2>/dev/null))
    # Bash takes what follows = for a word of its own.
    if [[ ${line##* } == *=* && $COMP_WORDBREAKS == *=* ]]; then
        COMPREPLY=("${COMPREPLY[@]#*=}")
    fi
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} != *[=.] ]]; then COMPREPLY[0]+=" "; fi
}
complete -o nospace -o default -F _spatialfx_complete spatialfx"""
_FISH = "complete -c spatialfx -a '(env COMP_LINE=(commandline -cp) spatialfx -sc query=fish)'"
_SCRIPTS = {
    "install": {
        "bash": _BASH,
        "zsh": f"autoload -Uz bashcompinit; bashcompinit\n{_BASH}",
        "fish": _FISH,
    },
    "uninstall": {
        **dict.fromkeys(["bash", "zsh"], "complete -r spatialfx; unset -f _spatialfx_complete"),
        "fish": "complete -e -c spatialfx",
    },
}
_CONFIGURED = ("fit", "check", "simulate")


def run(words: list[str]) -> int:
    """Print a shell's script, or with `query` the words that could end `$COMP_LINE`."""
    action, _, shell = (words[0] if len(words) == 1 else "").partition("=")
    if action == "query":
        print(*suggestions(os.environ.get("COMP_LINE", "")), sep="\n")
    elif action not in _SCRIPTS:
        raise InputError('To complete keys with Tab, run: eval "$(spatialfx -sc install=bash)"')
    elif shell not in _SCRIPTS[action]:
        raise unknown("shell", shell, _SCRIPTS[action])
    else:
        print(_SCRIPTS[action][shell])
    return 0


def suggestions(line: str) -> list[str]:
    """The words that the last one of a command line could become. With none, shells offer files."""
    before, _, last = line.rpartition(" ")
    with suppress(ValueError, SystemExit, argparse.ArgumentError):  # a line that is still wrong
        command, *words = shlex.split(before)[1:] or [""]
        if not command:
            return [name for name in COMMANDS if name.startswith(last)]
        if command in _CONFIGURED:
            return sorted({word for word in _candidates(words, last) if word.startswith(last)})
    return []


def _candidates(words: list[str], last: str) -> Iterator[str]:
    from spatialfx.cli.composition import Composer

    parser = argparse.ArgumentParser(exit_on_error=False, add_help=False)
    add_config_arguments(parser, "")
    arguments = parser.parse_known_intermixed_args([w for w in words if w != "-m"])[0]
    composer, (key, equals, text) = Composer(arguments), last.partition("=")
    plus, key = "+" * key.startswith("+"), key.lstrip("+")
    if equals:
        start = (
            f"{last.partition('=')[0]}={text[: text.rfind(',') + 1]}"  # a sweep's earlier values
        )
        yield from (start + value for value in _values(key, composer.loader))
    elif "." not in key:
        folders = [
            Path(folder) for folder in (arguments.config_dir, arguments.config_path) if folder
        ]
        own = [path.name for folder in folders for path in folder.iterdir() if path.is_dir()]
        yield from (f"{plus}{name}=" for name in (*KEYS, *own))
        yield from (f"{plus}{name}." for name in GROUPS)
    else:
        parent = key.rpartition(".")[0]
        node: Any = {"data": read_yaml(CONF / "data" / "files.yaml", "config file")}
        if not key.startswith("data."):
            values = {override.key: override.values[0] for override in composer.overrides}
            node = composer.settings(values).resolved()
            node["likelihood"] = node["model"]["likelihood"]
        for name in parent.split("."):
            node = node.get(name) if isinstance(node, Mapping) else None
        for name, value in node.items() if isinstance(node, Mapping) else ():
            yield f"{plus}{parent}.{name}{'.' if isinstance(value, Mapping) else '='}"


def _values(key: str, loader: Any) -> list[str]:
    kinds = {"prior": "spatial prior", "loadings": "loading structure", "mixture": "mixture"}
    if key.startswith("model.") and (kind := kinds.get(key.rpartition(".")[2])):
        from spatialfx.components.registry import registry

        return list(registry().entries[kind])
    fixed = {"device": ["cpu", "cuda", "auto"]}
    fixed |= {name: ["true", "false"] for name in ("report", "overwrite")}
    return fixed.get(key) or ([] if "." in key or not key else loader.get_group_options(key))
