"""Replacing an output changes its content alone, and a job that dies halfway loses nothing."""

import multiprocessing
import os
import shutil
import stat
from pathlib import Path

import pytest

import xemos
from xemos.files.replacing import restore, whole_or_nothing


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("name", ["out.nc", "out.csv", "out.zarr"])
def test_a_private_output_stays_private(wind, tmp_path, name):
    path = tmp_path / name
    xemos.save(wind.emos.mean(), path)
    for part in [path, *path.glob("**/*")] if path.is_dir() else [path]:
        part.chmod(0o750 if part.is_dir() else 0o640)
    xemos.save(wind.emos.median(), path, overwrite=True)
    for part in [path, *path.glob("**/*")] if path.is_dir() else [path]:
        assert mode_of(part) == (0o750 if part.is_dir() else 0o640)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_link_stays_and_its_target_is_replaced(wind, tmp_path, suffix):
    (tmp_path / "archive").mkdir()
    link, target = tmp_path / f"latest.{suffix}", tmp_path / "archive" / f"day.{suffix}"
    link.symlink_to(target.relative_to(tmp_path))
    for stations in (3, 2):
        xemos.save(wind.isel(station=slice(stations)), link, overwrite=True)
        assert link.is_symlink()
        with xemos.open_dataset(target) as saved:
            assert saved.sizes["station"] == stations
    assert not list(tmp_path.rglob("*.partial"))


def replace_store(path, content):
    with whole_or_nothing(path, overwrite=True) as output:
        output.draft.mkdir()
        for name in ("zarr.json", "values"):
            (output.draft / name).write_text(content)


def die_at(path, step, is_killed):
    """Replace the store, and stop just before this one of the renames and deletions."""
    steps = iter(range(99))

    def stopping(function):
        def call(*arguments, **options):
            if next(steps) == step:
                if is_killed:
                    os._exit(1)
                raise SystemExit(1)
            return function(*arguments, **options)

        return call

    os.replace, os.unlink = stopping(os.replace), stopping(os.unlink)
    replace_store(path, "new")


def after_death(folder, step, is_killed):
    path = Path(folder, "out[1].zarr")
    replace_store(path, "old")
    job = multiprocessing.get_context("fork").Process(target=die_at, args=(path, step, is_killed))
    job.start()
    job.join()
    assert job.exitcode == 1
    return path


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("is_killed", [True, False])
@pytest.mark.parametrize("step", range(5))
def test_wherever_a_job_dies_a_whole_store_survives(tmp_path, step, is_killed):
    path = after_death(tmp_path, step, is_killed)
    assert path.exists() == (step != 2 or not is_killed)
    restore(path)
    assert [part.read_text() for part in path.iterdir()] == ["old" if step < 3 else "new"] * 2
    shutil.rmtree(path)
    restore(path)
    assert not path.exists()  # What the user deletes does not come back.


def test_opening_and_saving_restore_the_store_first(wind, tmp_path):
    def interrupted():
        folder = tmp_path / ".out.zarr.abcd_123.partial"
        (folder / "new").mkdir(parents=True)
        path.rename(folder / "old")

    xemos.save(wind, path := tmp_path / "out.zarr")
    interrupted()
    assert xemos.open_dataset(path).sizes == wind.sizes
    interrupted()
    assert xemos.open_dataset(tmp_path / "o*.zarr").sizes == wind.sizes
    interrupted()
    with pytest.raises(FileExistsError):
        xemos.save(wind, path)
    assert [one.name for one in tmp_path.iterdir()] == ["out.zarr"]
