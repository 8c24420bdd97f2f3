import stat
from concurrent.futures import ThreadPoolExecutor

from cases import command, define, write_program

import ipregel as ip
from ipregel.compiler.frontend import analyse

GRAPH = ip.Graph.from_edges([1], [2])
SCALED = """
SCALE = 2

def scaled(x):
    return SCALE * x

class Scaled(ip.VertexProgram[int, int]):
    offset: int = 0

    def compute(self, v):
        v.value = scaled(v.id) + self.offset
        v.vote_to_halt()
"""


def test_one_build_serves_concurrent_first_runs_and_any_parameters_and_is_mended(tmp_path):
    (tmp_path / "g.txt").write_text("1 2\n")
    program, env = write_program(tmp_path, SCALED), {"IPREGEL_CACHE": str(tmp_path / "cache")}

    def run(offset):
        done = command("run", program, tmp_path / "g.txt", "-", "--offset", offset, env=env)
        assert done.stdout == f"1\t{2 + offset}\n2\t{4 + offset}\n", done.stderr
        return "compiling" in done.stderr

    with ThreadPoolExecutor(3) as pool:
        assert any(list(pool.map(run, range(3))))
    assert not run(50)
    (built,) = (tmp_path / "cache").glob("*.so")
    assert stat.S_IMODE(built.parent.stat().st_mode) == 0o700
    assert not any(path.is_dir() for path in built.parent.iterdir())
    built.write_bytes(built.read_bytes()[:5000])
    assert run(7)


def test_without_a_compiler_the_message_says_what_to_do(tmp_path):
    (tmp_path / "g.txt").write_text("1 2\n")
    done = command("run", write_program(tmp_path, SCALED), tmp_path / "g.txt", "-", env={"CC": "absent-compiler"})
    assert done.returncode == 1 and "no C compiler" in done.stderr and "absent-compiler" in done.stderr


def test_a_changed_constant_or_helper_is_typed_again(tmp_path):
    cls = define(tmp_path, SCALED)["Scaled"]
    first = analyse(cls())
    assert analyse(cls(offset=3)) is first
    cls.compute.__globals__["SCALE"] = 5
    assert ip.run(cls(), GRAPH).to_dict() == {1: 5, 2: 10}
    second = analyse(cls())
    cls.compute.__globals__["scaled"] = abs
    assert analyse(cls()) not in (first, second)
