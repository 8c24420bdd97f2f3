import os
import subprocess
import sys
from pathlib import Path

import pytest
from cases import command, write_program

from ipregel import apps

MINE = """
from ipregel.apps import ShortestPaths

class Mine(ShortestPaths):
    '''100% mine.'''
    unit: Literal["km", "mi"] = "km"
    loud: bool = False

    def setup(self, graph):
        self.share = 1 / (graph.vertex_count - 2)

    def serialise(self, id, value):
        return f"{id}: {value:g} {self.unit}" + "!" * self.loud

ip.main(Mine)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("g.txt").write_text("-5 7 2\n7 9 0.5\n")


def test_an_app_runs_as_a_script_and_reports_on_standard_error():
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = Path(apps.__file__).with_name("sssp.py")
    words = [script] if os.access(script, os.X_OK) else [sys.executable, script]  # a wheel's files are not executable
    done = subprocess.run([*words, "g.txt", "out.tsv", "3", "--source", "-5"], env=env, capture_output=True, text=True)
    assert Path("out.tsv").read_text() == "-5\t0\n7\t2\n9\t2.5\n"
    assert done.stdout == "" and "3 vertices and 2 edges" in done.stderr and "on 3 threads" in done.stderr


def test_a_users_file_with_parameters_and_a_serialiser(tmp_path):
    program = write_program(tmp_path, MINE)
    done = command("run", program, "--unit", "mi", "g.txt", "-", "--source", 7, "--loud", "--quiet")
    assert (done.stdout, done.stderr) == ("-5: inf mi!\n7: 0 mi!\n9: 0.5 mi!\n", "")
    helped = command("run", program, "--help").stdout
    assert "100% mine." in helped and "--unit {km,mi}" in helped and "default: km" in helped


def test_an_error_in_plain_python_is_reported_at_the_users_line(tmp_path):
    Path("two.txt").write_text("1 2\n")
    program = write_program(tmp_path, MINE)
    done = command("run", program, "two.txt", "out.tsv", "--source", 1, "-q")
    assert (done.returncode, done.stderr) == (1, f"ipregel: error: {program}:15: ZeroDivisionError: division by zero\n")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("walk", 2, "unknown command 'walk'"),
        ("run pagernk g.txt out.tsv", 2, "unknown app 'pagernk'"),
        ("run absent.py g.txt out.tsv", 1, "absent.py"),
        ("run bfs g.txt", 2, "OUT"),
        ("run bfs g.txt out.tsv 0", 2, "threads"),
        ("run bfs g.txt out.tsv --sorce 1", 2, "--sorce"),
        ("run bfs g.txt out.tsv --source 8", 1, "source 8 is not a vertex"),
        ("run bfs g.txt out.tsv -D IP_USE_SPRED", 2, "IP_USE_SPRED"),
        ("run bfs absent.txt nowhere/out.tsv", 1, "nowhere"),
        ("run pagerank g.txt out.tsv --rounds many", 2, "--rounds needs a whole number"),
        ("run pagerank g.txt out.tsv --seeds absent.txt", 1, "absent.txt"),
    ],
)
def test_a_failure_is_one_message(arguments, status, cause):
    done = command(*arguments.split())
    assert done.returncode == status and cause in done.stderr and "Traceback" not in done.stderr
    assert os.listdir() == ["g.txt"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("pagerank", ["strict supersteps", "compare-and-swap"]),
        ("pagerank -D IP_USE_SINGLE_BROADCAST -D IP_USE_SPREAD", ["no locks", "spread"]),
        ("sssp", ["proved: generate is monotone", "false: generate is the identity (", "in buckets", "negative cycle"]),
        ("bfs g.txt", ["schedule: direction-optimising"]),
        ("cc", ["schedule: sampled union-find"]),
        ("sswp", ["schedule: in place, best first"]),
        ("php", ["proved: generate is linear", "schedule: accumulate deltas"]),
        ("gcn", ["proved: combine has an inverse", "schedule: synchronous rounds"]),
    ],
)
def test_explain(arguments, words):
    done = command("explain", *arguments.split())
    assert [word for word in words if word not in done.stdout] == [], done.stdout + done.stderr
