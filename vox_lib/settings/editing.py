"""Writing the text of params.yaml, and changing it with its comments kept."""

import io
import json
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from vox_lib.errors import VoxError
from vox_lib.settings.parsing import PARAMS, parse_settings, parse_yaml, suggest
from vox_lib.settings.schema import CollectSettings, Env, FeatureSettings, Section, Settings

_COMMENT_COLUMN = 28
# A file that lacks `collect.episodes` plays a fixed number, as it always has. One that lacks
# `features.history` gets policies with no memory, which programs written for it may rely on. The
# stride and the bins are kept for such files too.
NEW_PROJECT = Settings(
    env=Env(action_bins="auto"),
    collect=CollectSettings(episodes="auto", stride="auto"),
    features=FeatureSettings(history="auto"),
)


def default_text() -> str:
    """Every setting as a new project has it, with its description as a comment."""
    return "# Edit here or with `vox set KEY=VALUE`, then run `dvc repro`.\n" + _lines(NEW_PROJECT)


def _lines(section: Section, indent: str = "") -> str:
    text = ""
    for name, value in section:
        if isinstance(value, Section):
            text += f"\n{name}:\n{_lines(value, '  ')}"
        else:
            line = f"{indent}{name}: {value if isinstance(value, str) else json.dumps(value)}"
            text += f"{line:<{_COMMENT_COLUMN}}# {type(section).model_fields[name].description}\n"
    return text


def parse_assignments(assignments: list[str]) -> list[tuple[str, Any]]:
    """`KEY=VALUE` words as pairs, with each value read as YAML."""
    changes = []
    for word in assignments:
        key, equals, value = word.partition("=")
        if not equals or not key.strip():
            raise VoxError(f"{word!r} is not KEY=VALUE. For example: collect.episodes=2000")
        changes.append((key.strip(), parse_yaml(value, f"The value of {key}")))
    return changes


def edited(text: str, changes: list[tuple[str, Any]]) -> str:
    """`text` with the changes made and missing sections filled in, or an error if it is invalid."""
    document = parse_yaml(text, keep_layout=True)
    if not isinstance(document, dict):
        raise VoxError(f"{PARAMS} must hold settings, as `key: value` lines.")
    defaults = Settings().model_dump()
    for name, value in defaults.items():
        document.setdefault(name, value)
    for key, value in changes:
        if key.partition(".")[0] not in document:
            raise VoxError(f"There is no setting {key!r}.{suggest(key, value)}")
        if isinstance(value, dict) and isinstance(defaults.get(key), dict):
            # A section's mapping replaces the old one: what it leaves out goes to its default.
            for name, item in {**defaults[key], **value}.items():
                _assign(document, [key, name], item)
        else:
            _assign(document, key.split("."), value)
    result = dump_yaml(document)
    parse_settings(result, give_lines=False)
    return result.replace("\r", "").replace("\n", "\r\n") if "\r\n" in text else result


def dump_yaml(document: Any) -> str:
    yaml = YAML()
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    stream = io.StringIO()
    yaml.dump(document, stream)
    return stream.getvalue()


def _assign(node: Any, path: list[str], value: Any) -> None:
    for depth, part in enumerate(path[:-1]):
        if node.get(part) is None:
            node[part] = inline({})
        node = node[part]
        if not isinstance(node, dict):
            parent = ".".join(path[: depth + 1])
            raise VoxError(f"There is no setting {'.'.join(path)!r}: {parent} is no mapping.")
    node.update({path[-1]: None})  # Else ruamel gives the new value the old one's quotes.
    node[path[-1]] = inline(value)


def inline(value: Any) -> Any:
    """A collection on one line, so that the comment beside its key stays there."""
    if not isinstance(value, dict | list):
        return value
    node = CommentedMap(value) if isinstance(value, dict) else CommentedSeq(value)
    node.fa.set_flow_style()
    return node
