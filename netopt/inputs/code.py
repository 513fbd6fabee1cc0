"""Making an object from a class in the user's Python file. Only the `python` kinds of a config come here."""

import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from netopt.errors import InputError, choose_from, quoted
from netopt.inputs.files import fault_at
from netopt.inputs.settings import SettingError
from netopt.inputs.text import read_text


class Wanted(NamedTuple):
    """The class that a section of the config asks for."""

    section: str
    suits: Callable[[type], bool]
    remedy: str  # if the file has no class
    called_with: str


class PythonSettings(Protocol):
    """The keys of a section of the kind `python`."""

    encoding: str | None
    name: str | None
    parameters: dict[str, Any]


def make_from(file: Path, settings: PythonSettings, wanted: Wanted, arguments: tuple[Any, ...]) -> Any:
    """Call the class that `settings` names. Without a name, the file must have one class that suits."""
    source = read_text(file, settings.encoding)
    module_name = f"netopt_user_{wanted.section}"
    module = sys.modules[module_name] = types.ModuleType(module_name)
    module.__file__ = str(file.resolve())
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    _guarded(file, wanted, lambda: exec(compile(source, str(file), "exec"), vars(module)))
    chosen = _choose_class(file, settings.name, wanted, module)
    return _guarded(file, wanted, lambda: chosen(*arguments, **settings.parameters))


def _choose_class(file: Path, name: str | None, wanted: Wanted, module: types.ModuleType) -> type:
    classes = {known: item for known, item in vars(module).items() if isinstance(item, type)}
    if name in classes:
        return classes[name]
    own = [known for known, item in classes.items() if item.__module__ == module.__name__]
    own = [known for known in own if wanted.suits(classes[known])] or own
    if not own:
        raise InputError(f"{file} defines no class. {wanted.remedy}")
    if name is None and len(own) == 1:
        return classes[own[0]]
    key = f"{wanted.section}.class"
    cause = f"is {quoted(name)}, which is no class in" if name else "must name one of the classes in"
    raise SettingError(f"{key} {cause} {file}. {choose_from(name or '', own)}", key)


def _guarded(file: Path, wanted: Wanted, action: Callable[[], Any]) -> Any:
    try:
        return action()
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        cause = f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
        line = lines[-1] if lines else getattr(error, "lineno", None)
        if line:
            raise fault_at(file, line, f"{cause}. Mend the code, or {wanted.section}.parameters.") from error
        raise InputError(
            f"{file}: {cause}. The class is called with {wanted.called_with}{wanted.section}.parameters as keywords: "
            "make its __init__ take those."
        ) from error
