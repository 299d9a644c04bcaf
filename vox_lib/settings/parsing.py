"""From the text of params.yaml to checked settings, with errors that give the line."""

import copy
import difflib
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from vox_lib.errors import VoxError
from vox_lib.settings.schema import Section, Settings

PARAMS = "params.yaml"
_NO_SPACE = re.compile(r"\s*\w+:[^\s#][^\s]*(?<!:)(\s+#.*)?\s*$")
_CACHED_TEXTS = 32  # Parsing is slow, and a command reads each of its few files several times.
_RESAVE = "DVC reads only UTF-8: save the file as UTF-8."


def read_settings(folder: Path) -> Settings:
    return parse_settings(read_text(folder))


def read_text(folder: Path) -> str:
    try:
        raw = (folder / PARAMS).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise VoxError(f"There is no {PARAMS} in {folder}. Start one with `vox init`.") from None
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in raw[:4]:
        raise VoxError(f"{PARAMS}, line 1: the encoding is UTF-16 or UTF-32. {_RESAVE}")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise VoxError(f"{PARAMS}, line {line}: the encoding is not UTF-8. {_RESAVE}") from None


def parse_yaml(text: str, name: str = PARAMS, keep_layout: bool = False) -> Any:
    """Parse YAML 1.2 with DVC's own parser, so that both read the same values."""
    try:
        return _loaded(YAML(), text) if keep_layout else copy.deepcopy(_values(text))
    except (MarkedYAMLError, DuplicateKeyError) as error:
        line = error.problem_mark.line
        cause, rows = error.problem, text.splitlines()
        if isinstance(error, DuplicateKeyError):
            cause = f"{cause.partition(' with value')[0]}. Keep one of the two"
        elif (place := text.find(":\xa0")) >= 0:
            line, cause = text[:place].count("\n"), "found a no-break space. Type a plain one"
        elif joined := [n for n, row in enumerate(rows[: line + 2]) if _NO_SPACE.match(row)]:
            line, cause = joined[-1], "a space is missing after the colon"
        elif "\t" in "".join(rows[line : line + 1]):
            cause = "found a tab. YAML takes spaces only"
        raise VoxError(f"{name}, line {line + 1}: {cause}.") from None
    except ReaderError as error:
        line = text[: error.position].count("\n") + 1
        raise VoxError(f"{name}, line {line}: remove the control character.") from None
    except (YAMLError, ValueError) as error:
        raise VoxError(f"{name} is not valid YAML: {error}") from None


@lru_cache(maxsize=_CACHED_TEXTS)
def _values(text: str) -> Any:
    return _loaded(YAML(typ="safe", pure=True), text)


def _loaded(yaml: YAML, text: str) -> Any:
    yaml.preserve_quotes = True
    return yaml.load(text)


def parse_settings(text: str, give_lines: bool = True) -> Settings:
    values = parse_yaml(text)
    if not isinstance(values, dict):
        raise VoxError(f"{PARAMS} must hold settings, as `key: value` lines.")
    _refuse_dotted_thousands(text)
    try:
        ours = {key: value for key, value in values.items() if not is_users_own(key, value)}
        return Settings.model_validate(ours)
    except ValidationError as error:
        document = parse_yaml(text, keep_layout=True) if give_lines else None
        raise VoxError("\n".join(_explain(item, document) for item in error.errors()[:5])) from None


def is_users_own(key: Any, value: Any) -> bool:
    """Whether a top-level key is unlike ours: not misspelt, dotted or fallen out of its section."""
    word, dotted = str(key).lower(), all_keys()
    inner = {name.partition(".")[2] for name in dotted}
    if word.partition(".")[0] in Settings.model_fields:
        return False
    if word in inner and (not isinstance(value, dict) or word == "kwargs"):
        return False
    for name in Settings.model_fields:
        likeness = difflib.SequenceMatcher(None, word, name).ratio()
        holds_ours = isinstance(value, dict) and any(f"{name}.{k}" in dotted for k in value)
        mistyped = len(word) == len(name) and sum(map(str.__ne__, word, name)) == 1
        if mistyped or sorted(word) == sorted(name) or likeness >= (0.5 if holds_ours else 0.8):
            return False
    return True


def _refuse_dotted_thousands(text: str) -> None:
    """`1.000` is one to YAML and a thousand to much of the world."""
    section = ""
    for number, line in enumerate(text.splitlines(), start=1):
        section = line.partition(":")[0] if line[:1].isalpha() else section
        found = re.match(r"\s+\w*(episodes|steps): +['\"]?([1-9]\d{0,2})\.000(?![\de])", line)
        if found and section != "env" and section in Settings.model_fields:
            raise VoxError(
                f"{PARAMS}, line {number}: {found[2]}.000 is ambiguous as a count: "
                f"write {found[2]}000 or {found[2]}."
            )


def all_keys() -> list[str]:
    """The dotted key of every setting."""
    keys = []
    for name, value in Settings():
        keys += [f"{name}.{key}" for key, _ in value] if isinstance(value, Section) else [name]
    return keys


def _explain(error: Any, document: Any) -> str:
    key = ".".join(str(part) for part in error["loc"])
    where = _locate(error["loc"], document)
    if error["type"] == "extra_forbidden":
        return f"{where}there is no setting {key!r}.{suggest(key, error['input'])}"
    if error["type"] == "model_type" and _NO_SPACE.match(str(error["input"])):
        return f"{where}in {key}, a space is missing after the colon of {error['input']!r:.60}."
    if error["type"] == "model_type":
        return f"{where}{key} is a section, and needs its settings below it, indented."
    rule = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if error["type"] == "less_than_equal":
        rule = f"the limit is {error['ctx']['le']:,}"
    return f"{where}{key} is {error['input']!r:.60}, but {rule}."


def suggest(key: str, value: Any) -> str:
    known = [*all_keys(), *Settings.model_fields]
    if key in known:
        return " Write its last part indented below its section."
    if isinstance(value, dict) and len(value) == 1:
        key = f"{key}.{next(iter(value))}"
    misplaced = [name for name in known if name.split(".")[-1] == key.split(".")[-1].lower()]
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.75) or misplaced
    close = close or difflib.get_close_matches(key.lower(), known, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def _locate(path: tuple[Any, ...], node: Any) -> str:
    where = ""
    for part in path:
        if not isinstance(node, dict) or part not in node:
            break
        if position := (node.lc.data or {}).get(part):  # type: ignore[attr-defined]
            where = f"{PARAMS}, line {position[0] + 1}: "
        node = node[part]
    return where
