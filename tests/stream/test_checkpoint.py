import json
import os
import resource
import shutil
import signal
from pathlib import Path

import pytest
from streaming import history, piped, result, results, sssp, started, versions_in, write

import ipregel as ip
from ipregel.stream import checkpoint
from ipregel.stream.outputs import ResultFiles

SAVED = ("--checkpoint", "saved")
STORED = Path(__file__).parent / "stored"


class Killed(BaseException):
    pass


def die_at(monkeypatch, number):
    """As a kill would, just before that result is written."""
    monkeypatch.undo()
    original = ResultFiles.write

    def write_or_die(self, transaction, result):
        if transaction == number:
            raise Killed
        original(self, transaction, result)

    monkeypatch.setattr(ResultFiles, "write", write_or_die)


@pytest.fixture
def patch():
    with pytest.MonkeyPatch.context() as patch:
        yield patch


@pytest.mark.parametrize("saving_often", [False, True])
@pytest.mark.parametrize("through_pipe", [False, True])
def test_a_run_that_dies_again_and_again(through_pipe, saving_often, patch, monkeypatch):
    lines, versions = history(20, 3)
    monkeypatch.setattr(checkpoint.Checkpoint, "due", saving_often)
    text = "".join(lines)
    for number in (0, 1, 7, 7, 8, 20, None):
        die_at(patch, number)
        with piped(text if number == 1 else "") if through_pipe else open("ops.txt"):
            try:
                sssp("--updates", "pipe" if through_pipe else "ops.txt", "--out", "r", "--edges", 3, *SAVED)
            except Killed:
                assert results() == versions[:number]
            else:
                assert number is None
    assert results() == versions and [path.name for path in Path("saved").iterdir()] == ["state"]


@pytest.mark.usefixtures("capfd")  # --changes needs a real descriptor
def test_transactions_from_a_pipe_keep_their_bounds_after_a_kill():
    lines, versions = history(12)
    with started("--updates", "-", "--changes", *SAVED) as process:
        seen = process.stdout.readline()
        for start, stop in ((0, 1), (1, 5), (5, 7)):
            process.stdin.write("".join(lines[start:stop]))
            process.stdin.flush()
            seen += process.stdout.readline()
        with pytest.raises(ip.Error, match="in use by another process"):
            sssp("--updates", "ops.txt", "--changes", *SAVED)
    with started("--updates", "-", "--changes", *SAVED) as process:
        again = process.communicate("".join(lines[7:]))[0]
    assert again.splitlines()[:3] == seen.splitlines()[1:]
    assert versions_in(seen + again) == [versions[k] for k in (0, 1, 5, 7, 12)]


def test_a_signal_saves_what_has_not_yet_filled_a_transaction():
    lines, versions = history(2, 4)
    call = ("--updates", "-", "--changes", "--edges", 4, "--fixed-size", *SAVED)
    with started(*call) as process:
        process.stdin.write("".join(lines[:6]))
        process.stdin.flush()
        seen = process.stdout.readline() + process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    with started(*call) as process:
        again = process.communicate("".join(lines[6:]))[0]
    assert json.loads(again)["transaction"] == 2 and versions_in(seen + again) == versions


def test_a_closed_reader_and_a_full_disk_leave_a_usable_checkpoint(capfd):
    _, versions = history(1500)
    call = ("--updates", "ops.txt", "--changes", "--edges", 1, *SAVED)
    with started(*call) as process:
        write("out", process.stdout.readline())
        process.stdout.close()
        assert process.wait() == 1 and "standard output was closed" in process.stderr.read()
    limit = (30_000, 30_000)
    with (
        open("out", "a") as out,
        started(*call, stdout=out, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)) as process,
    ):
        assert process.wait() == 1 and "cannot write to standard output" in process.stderr.read()
    assert 29_000 < Path("out").stat().st_size <= 30_000
    sssp(*call)
    assert versions_in(Path("out").read_text() + capfd.readouterr().out) == versions


def test_a_file_may_be_mended_extended_or_followed_by_another_but_not_rewritten():
    lines, versions = history(8, 2)
    call = ("--out", "r", "--edges", 2, *SAVED)
    with pytest.raises(ip.Error, match=r"ops\.txt:6"):
        sssp("--updates", write("ops.txt", "".join([*lines[:5], "?\n"])), *call)
    Path("r1").unlink()
    sssp("--updates", write("ops.txt", "".join(lines[:8])), *call)
    with pytest.raises(ip.Error, match="no longer starts with the 8 operations"):
        sssp("--updates", write("ops.txt", "".join(lines[1:])), *call)
    sssp("--updates", write("moved.txt", "".join(lines[:12])), *call)
    sssp("--updates", write("next.txt", "".join(lines[12:])), *call)
    assert not Path("r1").exists() and not Path("r9").exists()
    assert [result(k) for k in range(2, 9)] == versions[2:]


def test_another_graph_or_program_is_refused():
    history(1)
    sssp("--updates", "ops.txt", "--out", "r", *SAVED)
    for flags, message in ((["--source", 1], "`source`"), (["--undirected"], "another graph")):
        with pytest.raises(ip.Error, match=message):
            sssp("--updates", "ops.txt", "--out", "r", *SAVED, *flags)


def test_a_failing_transaction_in_the_log_can_be_left_out():
    write("g.txt", "0 1 1\n")
    call = ("--updates", "pipe", "--out", "r", "--edges", 1, *SAVED)
    for text in ("a 1 2 1\na 1 0 -5\na 2 3 1\n", ""):
        with piped(text), pytest.raises(ip.Error, match=r"pipe:2: transaction 2 failed: .*--skip-bad-lines"):
            sssp(*call)
    with piped(""):
        sssp(*call, "--skip-bad-lines")
    assert result(2) == {0: 0, 1: 1, 2: 2, 3: 3}


def resume_stored(log=None):
    """The stored run saved after `a 1 2 1`, then logged `a 2 3 1` and `d 0 1`, and a transaction of the first."""
    shutil.rmtree("saved", ignore_errors=True)
    shutil.copytree(STORED / "checkpoint-version-1", "saved")
    if log is not None:
        write("saved/log-1", log)
    write("g.txt", "0 1 1\n0 2 5\n")
    sssp("--updates", write("ops.txt", ""), "--out", "r", *SAVED)


def test_version_1_is_read():
    resume_stored()
    assert [result(2), result(3)] == [{0: 0, 1: 1, 2: 2, 3: 3}, {0: 0, 1: float("inf"), 2: 5, 3: 6}]


def test_a_torn_log_is_read_as_far_as_it_is_whole_and_a_damaged_one_is_refused():
    log = (STORED / "checkpoint-version-1/log-1").read_bytes()
    for size in range(0, len(log), 13):
        resume_stored(log[:size])
    assert result(2) == {0: 0, 1: float("inf"), 2: 5, 3: 6}
    for position in range(0, len(log), 11):
        with pytest.raises(ip.Error, match=r"damaged|newer"):
            resume_stored(log[:position] + bytes([log[position] ^ 4]) + log[position + 1 :])


def test_the_log_is_on_the_device_before_a_result_appears(monkeypatch):
    lines, _ = history(5)
    flushed, flush, write_file = {}, os.fsync, ResultFiles.write

    def noting(descriptor):
        flush(descriptor)
        flushed[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    def checking(self, transaction, result):
        logs = [log.stat() for log in Path("saved").glob("log-*")]
        assert not transaction or (logs and all(flushed.get(log.st_ino) == log.st_size for log in logs))
        write_file(self, transaction, result)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(ResultFiles, "write", checking)
    with piped("".join(lines)) as pipe:
        sssp("--updates", pipe, "--edges", 1, "--out", "r", "--checkpoint", "saved")
    assert len(results()) == 6
