"""A model in a Python file, as in `--model models.py:founders`, and the errors that come from that file.

The file is the user's own program, and is run as `python models.py` would run it, but not as `__main__`.
"""

import runpy
import sys
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxsfs import inference

_files_run: set[str] = set()


def names_a_file(choice: str) -> bool:
    return choice.endswith(".py") or ".py:" in choice


def model_in_file(choice: str) -> Any:
    """The `Model` or the function that FILE.py:NAME names. A file that has only one `Model` needs no name."""
    file, name = (choice, "") if choice.endswith(".py") else choice.rsplit(":", 1)
    path = Path(file)
    if not path.is_file():
        raise ValueError(f"{file}: there is no such file. Name a model of your own as in --model models.py:founders.")

    _files_run.add(str(path))
    # So that it can import the files beside it. It goes last, and so hides no installed package.
    sys.path.append(str(path.absolute().parent))
    contents = runpy.run_path(str(path))

    models = [key for key, value in contents.items() if isinstance(value, inference.Model)]
    if not name and len(models) == 1:
        (name,) = models
    chosen = contents.get(name)
    if isinstance(chosen, inference.Model):
        return replace(chosen, name=name)
    if callable(chosen):
        return chosen
    wanted = f"has no Model or function called {name!r}" if name else "needs the name of a model after a colon"
    raise ValueError(f"{file} {wanted}. Its models are: {', '.join(models) or 'none'}.")


def users_fault(error: BaseException) -> str | None:
    """The error with the last line of a user's file that it passed through, or None if it passed through none."""
    if isinstance(error, SyntaxError) and error.filename in _files_run:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    # An error that jaxsfs has put into its own words still has the user's behind it.
    cause: BaseException | None = error
    while cause is not None:
        frames = [frame for frame in traceback.extract_tb(cause.__traceback__) if frame.filename in _files_run]
        if frames:
            last = frames[-1]
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            return f"{last.filename}, line {last.lineno}: {last.line}\n{kind}{error}"
        cause = cause.__context__
    return None
