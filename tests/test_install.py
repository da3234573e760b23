"""The project installs, and works outside its checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def output(*command, code=0):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stdout if code == 0 else done.stderr


def test_a_wheel_and_a_git_install_each_work_in_a_fresh_environment(server):
    output(sys.executable, "-m", "venv", "fresh")
    pip, evolve = Path("fresh/bin/pip").absolute(), Path("fresh/bin/evolve").absolute()
    output(pip, "wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
    server.respond = lambda request: "X13"
    for name, source in {
        "wheel": next(Path("dist").glob("*.whl")),
        "git": f"git+{ROOT.as_uri()}",
    }.items():
        output(pip, "install", "--no-compile", source)
        model = ["--model", "llamacpp/m", "--base-url", server.url]
        result = json.loads(output(evolve, "run", "paper", "--calls", 1, "--json", *model))
        assert result["best"]["formula"] == "X13"
        assert "int allocate(" in output(evolve, "export", "--to", "c")
        assert Path(output(evolve, "report").strip()).exists()
        output(evolve, "init", name)
        assert "valid" in output(evolve, "check", f"{name}/config.toml")
        assert '".[local]"' in output(evolve, "run", name, "--model", "hf/any", code=2)
        assert '".[cluster]"' in output(
            evolve, "run", name, "--scheduler", "tcp://127.0.0.1:1", code=2
        )
        code = "from evolve import *; FormulaRegressor()"
        assert '".[sklearn]"' in output(pip.with_name("python"), "-c", code, code=1)
        output(pip, "uninstall", "--yes", "formula-evolve")
