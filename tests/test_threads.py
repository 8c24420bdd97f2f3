import pytest

from ipregel import Error
from ipregel.threads import cgroup_quotas, resolve_threads


def test_the_default_respects_omp_num_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert resolve_threads(None) == 1


@pytest.mark.parametrize("threads", [0, -2, 10**6, 1.5, "2"])
def test_bad_counts_are_refused(threads):
    with pytest.raises(Error, match="threads"):
        resolve_threads(threads)


def test_quotas_are_read_from_the_own_group_and_those_above(tmp_path):
    (tmp_path / "pod/job").mkdir(parents=True)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    (tmp_path / "pod/cpu.max").write_text("250000 100000\n")
    (tmp_path / "pod/job/cpu.max").write_text("800000 100000\n")
    (tmp_path / "membership").write_text("0::/pod/job\n")
    assert cgroup_quotas(tmp_path, tmp_path / "membership") == [8, 3]
