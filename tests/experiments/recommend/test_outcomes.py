"""Binary histories, in each of their forms."""

import pytest

from tests.experiments.recommend.rates import BINARY_DESIGNS, warning_rate

LEVELS = "--dose-levels 10,20,30,40 --start-dose 10 --max-step level"


def test_zeros_and_ones_are_not_read_as_measurements(command):
    assert "--outcome binary" in command.refusal("binary.csv")
    report = command("binary.csv", "--outcome binary")
    assert (report["dlts"], report["model"], report["warnings"]) == (2, "logistic", [])
    assert report["policies"][0]["dlt_probability"] > 0.1
    assert command.summary("binary.csv", "--outcome continuous") == (8, 0, 30)
    assert command.kinds("binary.csv", "--threshold 1")[0] == "outcome"
    assert command.kinds("dose,response / 6,0 / 6,0 / 6,0") == ["outcome"]
    assert "logistic" in command.refusal("binary.csv", "--outcome binary --model 1pld")
    assert "row 2: a binary response" in command.refusal("cliff.csv", "--outcome binary")


@pytest.mark.parametrize(
    "rows",
    [
        "dose,DLT / 10,0 / 20,1 / 20,0",
        "Dose (mg),DLT (Y/N) / 10,N / 20,Y / 20,n",
        "dose,Dose-limiting toxicity / 10,no / 20,Yes / 20,no",
        "dose;any_dlt / 10;FALSE / 20;TRUE / 20;FALSE",
        "patients,dose,dlt / 1,10,0 / 2,20,1 / 3,20,0",
    ],
)
def test_a_column_of_dlts_needs_no_flag(command, rows):
    assert command.summary(rows) == command.summary(rows, "--outcome binary") == (3, 1, 20)
    assert command(rows)["assumptions"]["outcome"] == "binary"


def test_two_outcomes_get_a_question(command):
    for flags in "", "--outcome binary":
        message = command.refusal("two-outcomes.csv", flags)
        assert "'Response' and 'Toxicity score'" in message
        assert "--response-column" in message
    assert command.summary("two-outcomes.csv", "--response-column 'toxicity score'") == (3, 2, 6)
    assert command.kinds("dose,response,toxicity / 6,0.1,3.5") == ["column"]
    both = "dose,response,DLT / 6,0.1,1 / 6,0.2,0"
    assert (command(both)["dlts"], command(both, "--outcome binary")["dlts"]) == (0, 1)


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ("by-dose.csv", "--outcome binary"),
        ("by-dose.csv", ""),
        ("Dose,No. of patients,No. of DLTs / 5,6,0 / 20,6,1 / 40,3,2 / 60,0,", ""),
        ("dose,n,tox / 5,6,0 / 20,3,1 / 20,3,0 / 40,3,2", "--outcome binary"),
        ("dose,size,dlts / 5,6,0 / 20,6,1 / 40,3,2", "--count-column size"),
    ],
)
def test_a_table_by_dose(command, source, flags):
    assert command.summary(source, flags) == (15, 3, 40)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("dose,n,dlts / 10,3,4", "row 2: there are more DLTs (4) than patients (3)"),
        ("dose,n,dlts / 10,2.5,0", "row 2: the number of patients must be a whole number"),
        ("dose,n,dlts / 10,3,-1", "row 2: the number of DLTs must be a whole number"),
        ("dose,n,dlts / 10,1e9,0", "may hold 10,000 patients"),
        ("dose,n,dlts / 10,3,0 / Total,3,0", "row 3 looks like a summary"),
        ("dose,n,dlt / 10,1,0 / 20,2,0 / 30,3,1", "could count the patients of each row, or name"),
        ("dose,enrolled,evaluable,dlts / 10,4,3,0", "Choose with --count-column"),
        ("dose,size,dlts / 10,3,0 / 20,6,2", "--count-column"),
    ],
)
def test_a_doubtful_table_gets_its_cause(command, rows, message):
    assert message in command.refusal(rows)


def test_means_by_dose_are_not_taken_for_patients_silently(command):
    assert command.kinds("dose,n,response / 10,3,0.2 / 20,3,0.6") == ["row"]


def test_an_outcome_string(command, tmp_path):
    (tmp_path / "outcomes.txt").write_text("1NNN\n2NTN\n", encoding="utf-16")
    table = command("dose,dlt / 10,0 / 10,0 / 10,0 / 20,0 / 20,1 / 20,0", LEVELS)
    for source, rest in ("1NNN 2NTN", ""), ("1nnn", "2ntn"), (str(tmp_path / "outcomes.txt"), ""):
        report = command(source, f"{rest} {LEVELS}")
        assert (report["patients"], report["dlts"], report["last_dose"]) == (6, 1, 20)
        assert report["policies"] == table["policies"]
    assert command.summary("1NNN " * 100, f"{LEVELS} --patients 400") == (300, 0, 10)
    assert "may hold 10,000 patients" in command.refusal("1NNN " * 3334, LEVELS)
    assert "needs --dose-levels" in command.refusal("1NNN 2NTN")
    assert "cohort 2 is at level 5" in command.refusal("1NNN 5NTN", LEVELS)
    assert "cohort 2 (2NEN) must be" in command.refusal("1NNN 2NEN", LEVELS)


def test_binary_outcomes_are_checked_too(command):
    assert command.kinds("dose,n,dlts / 10,9,8 / 20,9,1 / 30,9,0") == ["direction"]
    curves = '{"name": "curves", "risks": [[0.01, 0.02, 0.05, 0.1]]}'
    report = command("1NNN 2NNN 3TTT", f"{LEVELS} --model '{curves}'")
    assert [each["kind"] for each in report["warnings"]] == ["dlts"]
    assert report["alternative"]["flags"] == "--model logistic"


def test_warnings_are_rare_on_binary_histories_of_the_model():
    rate, _, _ = warning_rate("logistic", *BINARY_DESIGNS[1], 200)
    assert rate <= 1 / 20
