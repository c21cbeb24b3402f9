"""Rows that are not the next patient."""

import pytest

LEVELS = "--dose-levels 10,20,30,40 --start-dose 10 --max-step 10"


def test_repeated_patients_are_named_with_a_way_on(command):
    message = command.refusal("cycles.csv")
    assert "patients 1, 2 and 3 are repeated" in message
    for way, expected in ("first", (3, 1, 10)), ("worst", (3, 1, 10)), ("separate", (6, 2, 10)):
        assert f"--repeats {way}" in message
        assert command.summary("cycles.csv", f"--repeats {way}") == expected


@pytest.mark.parametrize(
    ("rows", "first", "worst"),
    [
        ("Subject ID,cycle,dose,response / a,2,10,3.5 / A,1,10,0.2 / b,1,10,0.3", (2, 0), (2, 1)),
        ("id,patient,dose,response / 1,7,10,0.2 / 2,8,10,0.2 / 3,7,10,3.5", (2, 0), (2, 1)),
        ("patient,cycle,dose,response / 1,C1,10,0.2 / ,C2,10,3.5 / 2,C1,10,0.3", (2, 0), (2, 1)),
        ("pt,date,dose,response / 1,2024-02-01,10,3.5 / 1,2024-01-01,10,0.2", (1, 0), (1, 1)),
        ("patient,cycle,dose,response / 1,1,10,NA / 1,2,10,3.5 / 2,1,10,0.3", (1, 0), (2, 1)),
    ],
)
def test_the_first_cycle_and_the_worst(command, rows, first, worst):
    assert "repeated" in command.refusal(rows, "--skip-pending")
    assert command.summary(rows, "--skip-pending --repeats first")[:2] == first
    assert command.summary(rows, "--skip-pending --repeats worst")[:2] == worst


@pytest.mark.parametrize("scope", ["site", "cohort"])
def test_numbers_may_start_again(command, scope):
    rows = f"{scope},patient,dose,response / 1,1,6,0.1 / 1,2,6,0 / 2,1,9,0.2 / 2,2,9,0.1"
    assert (command.summary(rows), command.kinds(rows)) == ((4, 0, 9), [])


def test_cycles_of_nobody_in_particular_get_a_warning(command):
    assert command.kinds("cycle,dose,response / 1,10,0.2 / 2,10,0.3 / 1,10,0.2") == ["row"]
    assert command.kinds("cycle,dose,response / 1,10,0.2 / 1,10,0.3") == []


def dated(*dates):
    rows = zip(dates, (13, 9.5, 6), (0.5, 0.3, 0.1), strict=True)
    return " / ".join(["Date of first dose;dose;response", *(";".join(map(str, r)) for r in rows)])


@pytest.mark.parametrize(
    ("source", "column"),
    [
        ("newest-first-ids.csv", "patient"),
        ("newest-first-dates.csv", "date"),
        ("Subject No.,dose,response / 02-011,13,.5 / 01-010,9.5,.3 / 02-009,6,.1", "Subject No."),
        ("cohort,dose,response / 2,13,0.5 / 2,13,0.4 / 1,6,0.1", "cohort"),
        (dated("02.03.2024", "15.02.2024", "20.01.2024"), "Date of first dose"),
        (dated("3/2/24", "2/15/24", "12/20/23"), "Date of first dose"),
        (dated("2-Mar-2024", "15-Feb-2024", "20-Jan-2024"), "Date of first dose"),
        (dated(45353, 45337, 45311), "Date of first dose"),
    ],
)
def test_newest_first_is_refused_until_it_is_sorted(command, source, column):
    assert f"order of treatment, or give --sort-by {column!r}" in command.refusal(source)
    assert command.summary(source, f"--sort-by {column!r}") == (3, 0, 13)
    assert command.kinds(source, f"--sort-by {column!r}") == []
    assert command.summary(source, "--sort-by row") == (3, 0, 6)


def test_a_file_sorted_by_dose_gets_both_last_doses(command):
    (warning,) = command("sorted-by-dose.csv")["warnings"]
    assert warning["kind"] == "order"
    assert "read as 13, but in the order of 'patient' it is 9.5" in warning["message"]
    assert command.summary("sorted-by-dose.csv", "--sort-by patient") == (9, 0, 9.5)
    assert command.kinds("sorted-by-dose.csv", "--sort-by row") == []


@pytest.mark.parametrize(
    "rows",
    [
        "patient,dose,response / 8841,6,0.1 / 1207,9.5,0.2 / 5530,13,0.3",
        "patient,dose,response / 2,6,0.1 / 1,6,0 / 4,9.5,0.2 / 3,9.5,0.1",
        "patient,date,dose,response / 2,2024-01-05,6,0.1 / 1,2024-02-05,9.5,0.2",
        "date of birth,dose,response / 1970-01-05,6,0.1 / 1950-02-05,9.5,0.2",
        "date,dose,response / 12/01/2024,6,0.1 / 03/02/2024,9.5,0.2",
    ],
)
def test_what_does_not_change_the_order_of_doses_passes_quietly(command, rows):
    assert command.kinds(rows) == []


@pytest.mark.parametrize(
    ("rows", "column", "message"),
    [
        (dated("01/02/2024", "02/01/2024", "01/01/2024"), "Date of first dose", "day or the month"),
        ("when,dose,response / 2,6,0.1 / ,9,0.2", "when", "row 3: cannot sort"),
        ("when,dose,response / soon,6,0.1 / late,9,0.2", "when", "all numbers, or all dates"),
        ("when,dose,response / 1,6,0.1", "day", "no columns are headed 'day'"),
    ],
)
def test_a_sort_is_never_guessed(command, rows, column, message):
    assert message in command.refusal(rows, f"--sort-by {column!r}")


def test_doses_that_only_fall_suggest_a_reversed_file(command):
    rows = "dose,response / 13,0.4 / 9.5,0.2 / 6,0.1"
    assert command.kinds(rows) == command.kinds(rows, "--no-only-escalation") == ["order"]
    assert command.kinds(rows, "--no-only-escalation --start-dose 13") == []


def test_a_total_is_found_without_its_label(command):
    assert "row 5 names no patient, and holds the totals" in command.refusal("total.csv")
    assert "means" in command.refusal("id,dose,response / a,6,0.1 / b,9,0.2 / ,7.5,0.15")
    assert command.kinds("id,dose,response / a,6,0.1 / b,6,0.1 / ,9,0.2") == ["row"]
    (warning,) = command("dose,response / 6,0.1 / 6,0.2 / 6,0.1 / 18,0.4")["warnings"]
    assert "Row 5 equals the totals" in warning["message"]
    assert command.kinds("dose,response / 10,0.1 / 10,0.2 / 20,0.3") == []


@pytest.mark.parametrize("flags", [LEVELS, f"{LEVELS} --no-only-escalation"])
def test_a_backfill_does_not_lower_the_top_silently(command, flags):
    report = command("backfill.csv", flags)
    (warning,) = report["warnings"]
    assert (warning["kind"], report["admissible"]["high"]) == ("current_dose", 20)
    assert "--current-dose 30" in warning["message"]
    mended = command("backfill.csv", f"{flags} --current-dose 30")
    assert (mended["patients"], mended["admissible"]["high"], mended["warnings"]) == (10, 40, [])
    assert mended["mtd"]["median"] == pytest.approx(report["mtd"]["median"])
    assert "10, 20 and 30" in command.refusal("backfill.csv", f"{flags} --current-dose 40")


@pytest.mark.parametrize("cell", ["NA", "", "pending", "TBD"])
def test_pending_patients_can_be_left_out(command, cell):
    rows = f"dose,response / 10,0.2 / 10,{cell} / 10,0.3"
    for source in rows, "pending.csv":
        assert "--skip-pending" in command.refusal(source)
        report = command(source, "--skip-pending")
        assert (report["patients"], report["read"]["pending_rows"]) == (2, [3])
    assert "Left out as pending" in command.text(rows, "--skip-pending")


def test_a_formula_that_shows_nothing_is_no_patient(command):
    assert command.summary("blank-formula.xlsx") == (2, 0, 6)


def test_a_whole_cohort_that_falls_is_doubted_only_where_the_protocol_forbids_it(command):
    rows = " / ".join(["dose,response", *(f"{d},{d / 50}" for d in [10, 20, 30, 10])])
    flags = f"{LEVELS} --cohort-size 1"
    assert command.kinds(rows, flags) == ["current_dose"]
    assert command.kinds(rows, f"{flags} --no-only-escalation") == []
    assert command.kinds(rows, f"{flags} --no-only-escalation --max-fall 10") == ["current_dose"]
