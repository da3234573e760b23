"""Models that need no key: a person with a chat, and a command."""

import shlex
import sys
import time
from pathlib import Path

import psutil
import pytest

import evolve
from tests.support import cli, is_alive, kill_and_outlive, query, started, wait_for, write_problem

EXCHANGE = Path("run/exchange")


def manual(*flags):
    return started(
        "run", write_problem(), "--model", "manual", "--llm-only", "--out", "run", *flags
    )


def proposals():
    return [text for (text,) in query("run", "SELECT proposal FROM candidates WHERE call_id")]


@pytest.mark.slow
def test_open_requests_are_answered_in_any_order_and_encoding_and_trip_no_time_out():
    flags = ["--set", "llm.concurrency=4", "--set", "llm.timeout=0.1", "--set", "llm.outage=0.1"]
    with manual("--calls", 4, *flags) as process:
        wait_for((EXCHANGE / "0004.prompt.md").exists)
        assert "Find the law." in (EXCHANGE / "0001.prompt.md").read_text()
        files = {"4.reply.md": "utf-16", "3.reply.md.txt": "cp1252", "2.reply.md": "utf-8-sig"}
        for name, encoding in files.items():
            reply = f"```\r\nx*y + x**{name[0]}  # idée\r\n```"
            (EXCHANGE / f"000{name}").write_bytes(reply.encode(encoding))
        wait_for(lambda: len(proposals()) == 3)
        (EXCHANGE / "1.reply.md").write_text("x*y + 2*x")
        _, err = process.communicate(timeout=60)
    assert "Copy run/exchange/0001.prompt.md into a chat" in err
    assert "run/exchange/0001.reply.md" in err
    assert process.returncode == 0
    assert proposals()[-1] == "x*y + 2*x"
    assert query("run", "SELECT count(*) FROM candidates WHERE idea = 'idée'") == [(3,)]


@pytest.mark.slow
def test_a_half_written_reply_is_not_taken():
    with manual("--calls", 3, "--set", "llm.concurrency=3") as process:
        wait_for((EXCHANGE / "0003.prompt.md").exists)
        fenced, echoed, held = (EXCHANGE / f"000{n}.reply.md" for n in (1, 2, 3))
        fenced.write_text("```\nx*y")
        echoed.write_text((EXCHANGE / "0002.prompt.md").read_text())
        with held.open("w") as file:
            print("x*y", end="", file=file, flush=True)
            time.sleep(3)
            assert query("run", "SELECT * FROM calls") == []
            file.write(" + y")
        fenced.write_text("```\nx*y + x\n```")
        echoed.write_text("x*x")
        assert process.wait(60) == 0
    assert sorted(proposals()) == ["x*x", "x*y + x", "x*y + y"]


@pytest.mark.slow
def test_a_reply_saved_while_the_run_is_down_is_taken_with_its_own_prompt():
    with manual("--calls", 2) as process:
        wait_for((EXCHANGE / "0001.prompt.md").exists)
        kill_and_outlive(process)
    first = (EXCHANGE / "0001.prompt.md").read_text()
    (EXCHANGE / "0001.reply.md").write_text("x*y")
    with started("resume", "run") as process:
        wait_for((EXCHANGE / "0002.prompt.md").exists)
        assert proposals() == ["x*y"]
    assert (EXCHANGE / "0001.prompt.md").read_text() == first
    assert "Best: x*y" in (EXCHANGE / "0002.prompt.md").read_text()


@pytest.mark.slow
def test_a_time_budget_that_ends_with_a_request_open_is_no_failure():
    done = cli("run", write_problem(), "--model", "manual", "--time", 0.5)
    assert "still open" in done.stderr


def command(code, *args):
    Path("my model.py").write_text(f"import subprocess, sys, time\n{code}")
    return "command/" + shlex.join([sys.executable, "my model.py", *args])


def run_on(model, calls=1, **settings):
    settings = {"search.mutation": False, "llm.outage": 0.1, **settings}
    return evolve.run(write_problem(), out="run", calls=calls, models=[model], settings=settings)


def test_a_command_gets_the_prompt_and_its_words_with_no_shell_and_leaves_no_process():
    code = """
assert "Find the law." in sys.stdin.read()
daemon = subprocess.Popen(["sleep", "300"], start_new_session=True)
open("pid", "w").write(str(daemon.pid))
print("thinking", file=sys.stderr)
print("\\x1b[1;32mx*y + 2*x\\x1b[0m  #", sys.argv[1])
"""
    assert run_on(command(code, "$HOME; ls *.py")).best.idea == "$HOME; ls *.py"
    pid = int(Path("pid").read_text())
    assert not (psutil.pid_exists(pid) and is_alive(psutil.Process(pid)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("sys.exit('please log in')", "exit code 1: please log in"),
        ("pass", "printed no reply"),
        ("print('waiting', file=sys.stderr); time.sleep(300)", r"llm.timeout\): waiting"),
    ],
    ids=["fails", "silent", "hangs"],
)
def test_a_command_that_fails_shows_why(code, message):
    # An earlier test may have left joblib's pool of workers running.
    before = set(psutil.Process().children())
    with pytest.raises(evolve.RunError, match=message):
        run_on(command(code), **{"llm.timeout": 1})
    assert set(psutil.Process().children()) - before == set()


def test_a_command_that_floods_its_output_is_stopped():
    with pytest.raises(evolve.RunError, match="1 MB"):
        run_on(command("while True: print('x' * 9999)"), calls=2, **{"llm.max_empty_replies": 1})


def test_a_script_that_is_not_executable_is_told_from_a_missing_one():
    Path("ask.py").write_text("print('x')")
    with pytest.raises(evolve.InputError, match="not executable"):
        run_on("command/./ask.py")


@pytest.mark.parametrize("name", ["command/no-such-program", "command/cat 'open", "command/ "])
def test_a_command_that_cannot_run_is_refused_before_a_folder_is_made(name):
    with pytest.raises(evolve.InputError, match=r"no such program|quotation"):
        run_on(name)
    assert not Path("run").exists()
