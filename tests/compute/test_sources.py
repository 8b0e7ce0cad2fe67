import sys
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import tideover.evaluation
import tideover.training  # noqa: F401
from tideover.compute.kernel_cache import kernel_sources, source_digest


def test_every_module_with_compiled_code_is_in_the_key():
    compiled = {
        Path(module.__file__).resolve()
        for name, module in list(sys.modules.items())
        if name.startswith("tideover.")
        for thing in vars(module).values()
        if isinstance(thing, Dispatcher) and thing.py_func.__module__ == name
    }
    assert len(compiled) >= 4
    assert compiled <= {file.resolve() for file in kernel_sources()}


def test_the_key_follows_imports_wherever_a_file_lies(tmp_path):
    files = {
        "a/__init__.py": "",
        "a/deep/any_name.py": "from ...compute.jit import kernel\nfrom ..near import SIZE\n",
        "a/near.py": "from ..b import (\n    far,\n)\nSIZE = far.SIZE\n",
        "b/__init__.py": "",
        "b/far.py": "SIZE = 1\n",
        "b/unrelated.py": "SIZE = 1\n",
    }
    for name, source in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(source)
    digest = source_digest.__wrapped__
    first = digest(tmp_path)
    (tmp_path / "b/unrelated.py").write_text("SIZE = 2\n")
    assert digest(tmp_path) == first
    (tmp_path / "b/far.py").write_text("SIZE = 2\n")
    assert digest(tmp_path) != first
