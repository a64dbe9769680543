"""The planner, on made-up file lists."""

from hypothesis import given, settings
from hypothesis import strategies as st

from icefuzz_xr.archive.run import plan
from icefuzz_xr.archive.run.timeline import Span
from icefuzz_xr.archive.store.entries import Entry, File

HOUR = 3_600_000


def file(band, start, stop, program="a", reach=2000, size=1):
    return File(f"/{band}_{start}_{program}", size, 0, band, 0, "binary", program, start, stop, reach)


def hourly(hours, band, shift=0):
    return [file(band, h * HOUR + shift, (h + 1) * HOUR - 3600 + shift) for h in hours]


def finished(units):
    return {u.key: Entry(u.key, u.start, u.stop, u.files) for u in units}


def commits(files, entries, lost=()):
    units = plan.make_units([*files, *lost])
    return plan.commits(plan.missing_units(units, entries, set(lost), lambda *_: False))


@settings(deadline=None, derandomize=True, max_examples=300)
@given(
    st.sets(
        st.tuples(
            st.sampled_from(["Ka", "W"]), st.integers(0, 60), st.integers(0, 15), st.sampled_from("aab")
        ),
        min_size=1,
        max_size=8,
    )
)
def test_each_moment_of_each_file_has_an_owner_and_no_program_has_two(spans):
    files = {file(band, start, start + length, program, reach=1) for band, start, length, program in spans}
    units = plan.make_units(files)
    programs = [frozenset((f.band, f.program) for f in unit.files) for unit in units]
    assert all(len(program) == len(dict(program)) for program in programs)
    for time in range(76):
        active = {f for f in files if f.start <= time <= f.stop}
        owners = [i for i, u in enumerate(units) if u.first <= time <= u.last and active & set(u.files)]
        assert active <= {f for i in owners for f in units[i].files}
        assert len({programs[i] for i in owners}) == len(owners)


def test_hourly_pairs_are_units_of_their_own_even_a_little_out_of_step():
    for shift in (-1000, 0, 1000):
        ka, w = hourly(range(5), "Ka"), hourly(range(5), "W", shift)
        assert [set(unit.files) for unit in plan.make_units(ka + w)] == [
            {*pair} for pair in zip(ka, w, strict=True)
        ]


def test_files_half_an_hour_out_of_step_do_not_chain_into_one_unit():
    units = plan.make_units(hourly(range(100), "Ka") + hourly(range(100), "W", HOUR // 2))
    assert len(units) == 100
    assert max(len(unit.files) for unit in units) <= 5


def test_a_new_hour_changes_no_other():
    entries = finished(plan.make_units(hourly([0, 1, 3], "Ka") + hourly([0, 1, 3], "W")))
    ((unit,),) = commits(hourly(range(4), "Ka") + hourly(range(4), "W"), entries)
    assert (unit.start, unit.replaces) == (2 * HOUR, set())


def test_units_that_share_out_an_old_one_are_committed_together():
    w = file("W", 0, 2 * HOUR)
    entries = finished(plan.make_units([w]))
    (units,) = commits([w, *hourly([0, 1], "Ka")], entries)
    assert [unit.replaces for unit in units] == [set(entries)] * 2


def test_a_unit_whose_file_is_gone_is_kept_and_only_its_partners_new_part_is_done():
    ka, w = file("Ka", 0, 1000), file("W", 0, 1000)
    entries = finished(plan.make_units([ka, w]))
    grown = file("W", 0, 9000, size=2)
    assert plan.lost_files(entries.values(), [grown]) == {ka}
    ((unit,),) = commits([grown], entries, [ka])
    assert (unit.files, unit.held, unit.replaces) == ((grown,), ((0, 1000),), set())


def test_a_period_is_widened_to_all_that_it_replaces():
    w = file("W", 0, 2 * HOUR)
    entries = finished(plan.make_units([w]))
    (missing,) = commits([w, *hourly([0, 1], "Ka")], entries)
    units = plan.within(missing, Span(100, 200), entries, lambda *_: False)
    assert (units[0].start, units[-1].stop) == (0, 2 * HOUR)
