import csv
import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from agent.condition.analysis import Analysis, TrendedLevel
from agent.history import files
from agent.history.trend.points import MOST_POINTS, TrendBuffer, merged, thinned, trend_point
from agent.history.trend.store import TrendStore
from agent.messages.condition import CleanLevels, Levels, Summary
from agent.web.trend import PLOTTED_POINTS, plot_trend, trend_csv

DAY_S = 86_400
START_S = 20_000 * DAY_S
STORED = Path(__file__).parents[2] / "stored"


def point(time_s, rms=1.0, *, unit="g", quality=1.0, stopped=False, zone="A", others=None):
    clean, raw = CleanLevels(rms=rms, velocity_rms_mm_s=rms, zone=zone), Levels(rms=rms)
    summary = Summary(start_sample=0, end_sample=1, rate_hz=1000, unit=unit, quality=quality, clean=clean, raw=raw)
    trended = {"rms": TrendedLevel(rms, 0.9, (1.2, 2.4, 4.8)), "1x": TrendedLevel(rms, 0.5, (1, 3, 9))}
    analysis = Analysis(summary, zone_limits_mm_s=(2.3, 4.5, 7.1), trended=trended)
    return trend_point(START_S + time_s, analysis, 0, others or {}, stopped=stopped)


def series(times_s):
    points = np.repeat(point(0), len(times_s))
    points["time_s"] += times_s
    return points


def saved(folder, *batches):
    trends = TrendStore(folder)
    for points in batches:
        trends.add("pump", points)
        trends.save("pump")
    return TrendStore(folder).read("pump")


def test_three_years_stay_bounded_reach_back_two_and_lose_no_jump(tmp_path):
    points = series(np.arange(0, 1095 * DAY_S, 1200))
    points["rms_highest"][-700 * 72] = 7
    trends, sizes = TrendStore(tmp_path), []
    for month in np.array_split(points, 36):
        trends.add("pump", month)
        trends.save("pump")
        sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
    kept = TrendStore(tmp_path).read("pump")
    ages_d = (points["time_s"][-1] - kept["time_s"]) / DAY_S
    assert max(sizes) < 1.1e6
    assert ages_d[0] > 800 and (np.diff(kept["time_s"]) > 0).all()
    assert ages_d[kept["rms_highest"] == 7] == pytest.approx([700], abs=0.5)
    assert np.diff(kept["time_s"][ages_d < 30]).max() <= 3600
    assert kept["summaries"].sum() == pytest.approx(72 * ages_d[0], abs=72)
    assert len(plot_trend(kept).time_s) <= PLOTTED_POINTS


def test_thinning_step_by_step_gives_the_means_of_thinning_at_once():
    points = series(np.arange(0, 4 * DAY_S, 120))
    points["rms"] = np.random.default_rng(0).uniform(1, 2, len(points))
    buffer = TrendBuffer()
    for one in np.split(points, len(points)):
        buffer.add(one)
    assert len(buffer.points()) < len(points) / 2
    np.testing.assert_allclose(merged(buffer.points(), DAY_S)["rms"], points["rms"].reshape(4, -1).mean(1), rtol=1e-5)


def test_stops_and_bad_data_do_not_pull_a_mean_down():
    hours = [point(0, 2.0), point(10, 0.01, stopped=True), point(20, None, quality=0), point(3600, 0.01, stopped=True)]
    running, standing = merged(np.concatenate(hours), 3600)
    assert (running["rms"], running["quality"], standing["rms"]) == pytest.approx((2, 2 / 3, 0.01), rel=1e-4)


@pytest.mark.parametrize("wrong_s", [-START_S, 50 * 365 * DAY_S], ids=["1970", "future"])
def test_a_wrong_clock_erases_nothing_and_leaves_the_plot(wrong_s):
    history = series(np.arange(0, 730 * DAY_S, DAY_S / 2))
    points = thinned(np.concatenate([history, series(wrong_s + np.arange(0, 3 * DAY_S, 60)), point(733 * DAY_S)]))
    times = plot_trend(points, span_s=20 * 365 * DAY_S).time_s
    assert len(points) <= MOST_POINTS
    assert (times[0], times[-1]) == pytest.approx((START_S, START_S + 733 * DAY_S), abs=2 * DAY_S)


def test_levels_in_another_unit_are_neither_merged_nor_plotted_together():
    points = merged(np.concatenate([point(0, 500, unit=None), point(10, 0.5)]), 3600)
    assert plot_trend(points).levels[1][1]["mean"] == [0.5]
    rows = csv.DictReader(trend_csv(points).decode().splitlines())
    assert [(row["unit"], row["rms"]) for row in rows] == [("", "500"), ("g", "0.5")]


def test_zones_are_drawn_only_while_summaries_get_one():
    assert plot_trend(point(0)).zone_limits_mm_s == [2.3, 4.5, 7.1]
    assert plot_trend(np.concatenate([point(0), point(10, zone=None)])).zone_limits_mm_s is None


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda content: content[:-7], [9]),
        (lambda content: content + bytes(4096), []),
        (lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:], [9]),
        (lambda content: content[:30] + bytes([content[30] ^ 1]) + content[31:], []),
    ],
    ids=["torn", "zeros", "flipped bit", "flipped bit in the head"],
)
def test_damage_costs_only_the_points_that_it_hits(tmp_path, damage, lost):
    saved(tmp_path, series(np.arange(10)))
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    times = saved(tmp_path, point(10))["time_s"] - START_S
    assert times.tolist() == [second for second in range(11) if second not in lost]


def test_a_save_only_appends(tmp_path):
    saved(tmp_path, series(np.arange(1000)))
    (file,) = tmp_path.iterdir()
    before, inode = file.read_bytes(), file.stat().st_ino
    saved(tmp_path, point(1000))
    assert (file.read_bytes()[: len(before)], file.stat().st_ino) == (before, inode)


def test_what_a_full_disk_refuses_is_reported_shown_and_saved_once_later(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    saved(tmp_path, point(0))
    trends = TrendStore(tmp_path)
    trends.add("pump", point(1))
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        trends.save("pump")
    assert len(trends.read("pump")) == 2
    trends.save("pump")
    assert len(saved(tmp_path)) == 2


def test_the_channel_that_was_written_longest_ago_makes_room(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_FILES", 2)
    trends = TrendStore(tmp_path)
    for name in "abac":
        for file in tmp_path.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 60))
        trends.add(name, point(0))
        trends.save(name)
    assert [len(trends.read(name)) for name in "abc"] == [2, 0, 1]


def test_an_indicator_that_comes_later_gets_its_own_columns(tmp_path):
    later = [point(second, others={"1x": second, "=peak": 7}) for second in (1, 3)]
    points = saved(tmp_path, point(0), *later, point(4))
    levels = dict(plot_trend(points).levels)
    assert levels["1x"]["mean"][1:3] == [1, 3] and levels["1x"]["stage3"][1] == 9
    assert np.isnan(levels["1x"]["mean"][0]) and levels["rms"]["mean"] == [1] * 4
    (row,) = csv.DictReader(trend_csv(merged(points, 3600)).decode().splitlines())
    assert (row["1x"], row["1x_highest"], row["1x_healthy"], row["order_=peak"]) == ("2", "3", "0.5", "7")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_trend_opens_whole_and_goes_on(tmp_path, version):
    """Every column of the stored point has a value of its own. Never renew the file or its CSV."""
    shutil.copytree(STORED / f"trend-v{version}", folder := tmp_path / "trend")
    rows = (folder / "pump.csv").read_text().split()
    assert trend_csv(TrendStore(folder).read("pump")).decode().split() == rows
    assert trend_csv(saved(folder, point(1e9))).decode().split()[:-1] == rows


def test_a_power_cut_in_the_migration_doubles_nothing_and_going_back_loses_nothing(tmp_path):
    (old,) = (STORED / "trend-v1").glob("*.v1")
    shutil.copy(old, tmp_path)
    count = len(saved(tmp_path, point(0)))
    assert not (tmp_path / old.name).exists()
    shutil.copy(old, tmp_path)
    assert len(saved(tmp_path)) == count

    saved(other := tmp_path / "other", point(0))
    shutil.copy(old, other)  # what an earlier release wrote afterwards
    assert len(saved(other, point(1))) == count + 1
