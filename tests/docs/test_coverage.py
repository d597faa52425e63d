"""The manual mentions all that a user can type, and its links lead somewhere."""

import dataclasses
import re

import pytest
import yaml

import spatialfx as sfx
from spatialfx.cli import COMMANDS
from spatialfx.components import hooks
from spatialfx.components.hyperpriors import LAWS
from spatialfx.components.registry import PRESET, registry
from spatialfx.data import EXAMPLES
from tests.docs.pages import FENCE, MANUAL, PAGES, ROOT, label, links, prose


def code_of(pages):
    """Only code counts as a mention, as many keys are everyday words."""
    spans = [span for page in pages for span in re.findall(r"`([^`\n]+)`", prose(page))]
    fenced = [code for page in pages for _, code in FENCE.findall(page.read_text("utf-8"))]
    return "\n".join(spans + fenced)


def unmentioned(names, *pages):
    names = set(names)
    assert names
    paths = [ROOT / "docs" / f"{page}.md" for page in pages] or MANUAL
    return names - set(re.findall(r"\w+", code_of(paths)))


def options(cls):
    return [field.name for field in dataclasses.fields(cls) if field.init]


def keys(file):
    config = yaml.safe_load((ROOT / "conf" / file).read_text("utf-8"))
    groups = [name for item in config.pop("defaults", []) if item != "_self_" for name in item]
    return [*config, *groups]


def built_in():
    return [
        (kind, name, entry.item)
        for kind, entries in registry().entries.items()
        for name, entry in entries.items()
        if entry.provider == "spatialfx"
    ]


def test_hooks():
    assert not unmentioned(
        [name for name in dir(hooks) if name.startswith("spatialfx_")], "plugins"
    )


def test_commands():
    text = code_of([ROOT / "docs/configuration.md"])
    assert not [name for name in COMMANDS if f"spatialfx {name}" not in text]


def test_top_level_keys():
    assert not unmentioned(keys("spatialfx.yaml"), "configuration")


def test_data_keys_and_examples():
    assert not unmentioned([*keys("data/files.yaml"), *EXAMPLES], "data")


def test_grammar():
    names = [name for cls in (sfx.ModelSpec, sfx.Term, sfx.Predictor) for name in options(cls)]
    assert not unmentioned(names, "models")


def test_hyperpriors():
    assert not unmentioned(list(LAWS), "models")


def test_presets():
    assert not unmentioned([name for kind, name, _ in built_in() if kind == PRESET], "models")


def test_components_and_their_options():
    missing = {}
    for kind, name, cls in built_in():
        if kind != PRESET:
            pages = ["configuration"] if kind == "inference engine" else ["models", "mezzetti"]
            missing[name] = unmentioned([name, *options(cls)], *pages)
    assert "nuts" in missing and "icar" in missing
    assert not {name: absent for name, absent in missing.items() if absent}


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links(page):
    def leads_somewhere(link):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert not [link for link in links(page) if ":" not in link and not leads_somewhere(link)]
