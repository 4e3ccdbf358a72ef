import re
import subprocess
import sys

import pytest

from tests.support import ROOT

PRINT_REACHED = """
import gc
from shipcast.compiling.function import CompiledFunction
from shipcast.precompile import precompile

precompile()
waiting = [each for each in gc.get_objects() if type(each) is CompiledFunction and each.signatures]
while waiting:
    function = waiting.pop().py_func
    print(f"{function.__module__}.{function.__name__}")
    used = map(function.__globals__.get, function.__code__.co_names)
    waiting += [each for each in used if type(each) is CompiledFunction and each.py_func is not function]
"""


@pytest.mark.slow
def test_installing_compiles_every_function():
    """It runs in a new process, where no other test has called any."""
    done = subprocess.run([sys.executable, "-c", PRINT_REACHED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    defined = {
        ".".join((*file.relative_to(ROOT / "src").with_suffix("").parts, name))
        for file in (ROOT / "src").rglob("*.py")
        if file.parent.name != "legacy"  # Few users have such an oracle, and it is compiled when one is opened.
        for name in re.findall(r"^@(?:compiled|inlined|spliced)\ndef (\w+)", file.read_text(), re.MULTILINE)
    }
    assert len(defined) > 100
    assert defined - set(done.stdout.split()) == set()
