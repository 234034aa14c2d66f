"""Only files that st-solvers wrote are replaced, in the folders of this version and of version 0.1.0."""

import shutil
from functools import cache

import firedrake as fd
import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import st_solvers as st
from folders import RELEASED, contents
from st_solvers.driver.driver import run
from st_solvers.driver.restart import Restart
from st_solvers.output.folder import OutputFolder
from st_solvers.output.ownership import FIELD_FILES, Ownership
from st_solvers.runtime.exceptions import Stopped
from st_solvers.runtime.lock import LOCK, local_lock_option
from support import example, read_json, read_series


@cache
def solved():
    return st.solve(example("heat2d", 2))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    st.write(solved(), folder)
    return folder


@pytest.fixture(params=["empty", "written", "released"])
def folder(request, tmp_path, written):
    if request.param != "empty":
        shutil.copytree(written if request.param == "written" else RELEASED, tmp_path, dirs_exist_ok=True)
    return tmp_path


def assert_refused(folder, name, action=None):
    before = contents(folder)
    with pytest.raises(st.InputError, match="not of an earlier run") as caught:
        action() if action else st.write(solved(), folder)
    assert name in str(caught.value)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("report.json", '{"format": 1, "converged": true}'),
        ("report.json", "[1, 2]"),
        ("failed/report.json", "mine"),
        ("failed/mass.csv", "t,mass\n0.0,1.0\n1.0,2.0\n"),
        ("failed/solution.png", "mine"),
        ("solution.h5", "mine"),
        ("solution.vtkhdf", "mine"),
        ("solution.pvd", "<VTKFile/>"),
        ("solution/solution_99.vtu", "mine"),
        ("adapted", "a file in the place of a folder"),
        ("mass.csv", "t,mass\n0.0,1.0\n1.0,2.0\n"),
        ("probes.csv", "t,u(0.5 0.5)\n0.0,1.0\n1.0,2.0\n"),
        ("fluxes.csv", ""),
        ("series.png", "mine"),
        (LOCK, "mine"),
    ],
)
def test_a_file_of_the_users_is_refused_even_beside_a_result(name, text, folder):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    assert_refused(folder, name)


def test_a_users_own_figure_is_refused(folder):
    Figure().savefig(folder / "series.png", dpi=130)
    assert_refused(folder, "series.png")


def test_a_users_own_firedrake_checkpoint_is_refused(folder):
    with fd.CheckpointFile(str(folder / "solution.h5"), "w") as file:
        file.save_function(solved().at(1))
    assert_refused(folder, "solution.h5")


def test_a_link_is_refused(tmp_path, written):
    (tmp_path / "report.json").symlink_to(written / "report.json")
    assert_refused(tmp_path, "report.json")


@pytest.mark.parametrize("fields", [True, False])
def test_a_users_own_series_is_refused_beside_our_report(fields, tmp_path):
    st.write(solved(), tmp_path, fields=fields)
    fd.VTKFile(str(tmp_path / "solution.pvd")).write(solved().at(1), time=7)
    assert_refused(tmp_path, "solution.pvd")


def test_an_edited_table_is_refused(tmp_path, written):
    shutil.copytree(written, tmp_path, dirs_exist_ok=True)
    (tmp_path / "mass.csv").write_text((written / "mass.csv").read_text().replace(",0.", ",1."))
    assert_refused(tmp_path, "mass.csv")


def test_every_file_of_version_0_1_0_is_known():
    ownership = Ownership(RELEASED)
    assert [name for name in contents(RELEASED) if (RELEASED / name).is_file() and not ownership.is_ours(name)] == []


@pytest.mark.parametrize("stored", ["format-1", "format-2", "format-3-adapted", "format-3-moving", "format-4"])
def test_the_files_of_each_stored_format_are_known(stored, tmp_path):
    shutil.copytree(RELEASED.with_name(stored), tmp_path, dirs_exist_ok=True)
    with OutputFolder(tmp_path, FIELD_FILES):
        pass


@pytest.mark.parametrize("deleted", ["report.json", "solution.h5"])
def test_a_result_is_replaced_after_the_user_has_deleted_a_part(deleted, folder):
    (folder / deleted).unlink(missing_ok=True)
    (folder / "solution").mkdir(exist_ok=True)
    (folder / "solution" / "mine.vtu").write_text("mine")
    st.write(solved(), folder)
    assert len(read_series(folder)) == 3
    assert [path.name for path in (folder / "solution").iterdir()] == ["mine.vtu"]
    assert not (folder / "failed").exists()


def test_a_solution_that_this_process_has_open_is_still_known(written):
    with h5py.File(written / "solution.h5"):
        assert Ownership(written).is_ours("solution.h5")


def test_a_file_that_comes_during_the_run_costs_neither_side_its_work(tmp_path):
    with OutputFolder(tmp_path, ["check.json"]) as folder:
        (tmp_path / "check.json").write_text("mine")
        with pytest.raises(st.InputError, match="This run's files are in"), folder.staged() as stage:
            (stage / "check.json").write_text("new")
    assert (tmp_path / "check.json").read_text() == "mine"
    assert [path.read_text() for path in tmp_path.glob("results-*/check.json")] == ["new"]


def test_write_is_refused_while_the_folder_has_another_owner(tmp_path):
    with OutputFolder(tmp_path, []), pytest.raises(st.InputError, match=r"in use by another run \(process \d+ on "):
        st.write(solved(), tmp_path)
    assert contents(tmp_path) == {}
    st.write(solved(), tmp_path, fields=False)
    assert read_json(tmp_path / "report.json")["converged"]


@pytest.mark.parametrize(
    ("path", "option"),
    [("/no/scratch/a", "localflock"), ("/no/my home/a", "nolock"), ("/no/scratch/global/a", None), ("/no/a", None)],
)
def test_a_mount_whose_locks_are_local_is_found(path, option, tmp_path):
    mounts = (
        "/dev/sda / ext4 rw 0 0\n"
        "mds:/a /no/scratch lustre rw,localflock 0 0\n"
        "mds:/b /no/scratch/global lustre rw,flock 0 0\n"
        "server:/c /no/my\\040home nfs rw,nolock,local_lock=all 0 0\n"
    )
    assert local_lock_option(tmp_path / path, mounts) == (option and f"it is mounted with {option}")


def in_slabs(folder, *, resume=False, stop=False, layers=1):
    restart = Restart(folder, resume=resume, is_warned=lambda: stop)
    result = run(example("heat2d", 2, time__slab_layers=layers), "frames", folder, restart=restart)
    restart.discard(result.time_comm)


def save_array(path):
    path.parent.mkdir(exist_ok=True)
    np.save(path, np.ones((5, 2)))


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("name", ["points.npy", "top-7.npy", "state.json"])
def test_a_users_file_in_the_checkpoint_folder_is_refused(name, resume, tmp_path):
    save_array(tmp_path / "checkpoint" / "mine.npy")
    (tmp_path / "checkpoint" / "mine.npy").rename(tmp_path / "checkpoint" / name)
    assert_refused(tmp_path, name, lambda: in_slabs(tmp_path, resume=resume))


@pytest.mark.parametrize("name", ["checkpoint/frames-7.npy", "checkpoint-earlier/points.npy"])
def test_a_users_array_beside_our_checkpoint_is_refused(name, tmp_path):
    with pytest.raises(Stopped):
        in_slabs(tmp_path, stop=True)
    save_array(tmp_path / name)
    assert_refused(tmp_path, name, lambda: in_slabs(tmp_path))


def test_a_run_of_one_slab_leaves_a_users_checkpoint_folder_alone(tmp_path):
    save_array(tmp_path / "checkpoint" / "points.npy")
    (tmp_path / "checkpoint" / "state.json").write_text('{"epoch": 3}')
    before = contents(tmp_path)
    in_slabs(tmp_path, layers=2)
    assert contents(tmp_path) == before


def test_a_users_partial_folder_stays(tmp_path):
    save_array(tmp_path / ".partial-download" / "mine.npy")
    in_slabs(tmp_path, resume=True)
    st.write(solved(), tmp_path, fields=False)
    assert sorted(contents(tmp_path)) == [".partial-download", ".partial-download/mine.npy", "report.json"]
