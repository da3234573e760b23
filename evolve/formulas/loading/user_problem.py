"""This module runs the user's problem file, so that any process can import it by one name.

A pool that the problem spawns looks its functions up by their module's name. The file's own name
will not do: it may be that of another module, or not a legal one.
"""

import os
from pathlib import Path

from evolve_evaluator.files.text import read_text

__file__ = os.environ["EVOLVE_PROBLEM_FILE"]
exec(compile(read_text(Path(__file__)), __file__, "exec"))
