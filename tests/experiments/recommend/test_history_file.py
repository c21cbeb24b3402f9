"""Histories as people save them."""

import datetime
import io

import openpyxl
import pytest

from dose_env import TrialProtocol
from dose_env.experiments.recommend import Reading, read_history

PATIENTS = [(6, -0.05), (9.5, 0.25), (13, 1.125)]
CLEAN = "dose,response\n6,-0.05\n9.5,0.25\n13,1.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
WITH_UNITS = CLEAN.replace("dose,response", " DOSE (µg/m²) ,Response [score]")


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        path = tmp_path / "history"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        history = read_history(path, TrialProtocol(), Reading(**options))
        return list(zip(history.doses, history.responses, strict=True))

    return read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


HEADER = ["Dose (mg)", "Response"]
SAVED = {
    **{name: WITH_UNITS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "cyrillic": ("Исследование 1\n" + CLEAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + EUROPEAN,
    "commas in headings": EUROPEAN.replace("dose;response", "Dose, mg;Response, score"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and commas": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "quoted commas": 'dose,response\n6,"-0,05"\n"9,5","0,25"\n13,"1,125"',
    "bare units": CLEAN.replace("dose,response", "dose_mg_m2,ToxicityScore"),
    "title and gaps": "Dose response study,\n\n,\n" + CLEAN.replace("\n9", "\n,\n\n9") + " ,\n",
    "extra columns": 'response,Dose level,note,dose\n-0.05,1,"a,\nb",6\n.25,2,,9.5\n1.125,3,,13',
    "units row": CLEAN.replace("response", "response\n(mg/m2),score"),
    "markdown": "```\n|dose|response|\n|---|--:|\n|6|-0.05|\n|9.5|0.25|\n|13|1.125|\n```\n",
    "resp": CLEAN.replace("response", "Resp"),
    "formulas past the data": workbook(data=[HEADER, *PATIENTS, [None, None, "=B5>3"]]),
    "wide digits": CLEAN.replace("9.5", "９．５"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "typography": CLEAN.replace("-", "−").replace("0.25", "\N{NO-BREAK SPACE}2.5E-1 "),
    "write.csv": '"","Dose..mg.","response"\n"1",6,-0.05\n"2",9.5,0.25\n"3",13,1.125\n',
    "write.table": '"dose" "response"\n"1" 6 -0.05\n"2" 9.5 0.25\n"3" 13 1.125\n',
    "xlsx": workbook(notes=[["Dose"]], data=[["Trial 7"], [], HEADER, *PATIENTS, [None, " "]]),
    "xlsx text": workbook(data=[HEADER, ["6", "-0,05"], [9.5, " 0,25"], [13, 1.125, "fine"]]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_saved_reads_like_a_clean_one(read, name):
    assert read(SAVED[name]) == read(CLEAN) == PATIENTS


BAD = {
    "row 5: the response is missing": CLEAN + "16,\n",
    r"row 5: the response is missing \(NA\)": CLEAN + "16,NA\n",
    "row 2: the dose is not a plain number: '2 mg'": "dose,response\n2 mg,\n",
    r"row 2: the dose is missing \(n/a\)": "dose,response\nn/a,n/a\n",
    "row 6: the response is missing": CLEAN + "\n16\n",
    "row 2: the dose is missing": "id,dose,response\nP1,,\n",
    "row 5: the dose is not a plain number: '16 mg'": CLEAN + "16 mg,1\n",
    "row 5: the response is not a plain number: '<0.1'": CLEAN + "16,<0.1\n",
    "row 5: the response is not a plain number: 'inf'": CLEAN + "16,inf\n",
    "row 5: the response inf is outside": CLEAN + "16,1e999\n",
    "row 5: the response -4000000 is outside": CLEAN + "16,-4e6\n",
    "row 5: the dose 81 is outside the range 5 to 80": CLEAN + "81,1\n",
    "row 5: the dose is not a plain number: 'dose'": CLEAN + CLEAN,
    "row 2 has 3 fields.*decimal comma": "dose,response\n6,0,12\n6,0,15\n",
    "row 3 has 4 fields": "dose,response,note\n6,1,\n9,0,5,\n",
    "row 2: the response is ambiguous: '1.234'": "dose;response\n6;1.234\n",
    "row 2: the response is ambiguous: '1,234'": "dose\tresponse\n6\t1,234\n",
    "row 5: the response is ambiguous: '0.5'": EUROPEAN + "16;0.5\n",
    "row 1: the dose could be in any of": "Dose (mg),Dose (mg/m2),response\n",
    "row 1 looks like a patient": "6,0.1\n" + CLEAN,
    "row 3 looks like a summary": "id,dose,response\nA,6,1\nMean,6,1\n",
    "row 2 opens a quote": 'dose,response,note\n6,1,"open\n9,2,\n',
    "row 3: the cohort number falls": "cohort,dose,response\n2,9,2\n1,6,1\n",
    "row 3: the patient number falls": "patient,dose,response\n3,9,2\n2,6,1\n1,6,1\n",
    "no row has the headings 'dose' and 'response'": "Dose level,response\n6,1\n",
    "no row has the headings": "",
    "may hold 10,000 patients": CLEAN + "6,1\n" * 9998,
    "old or locked Excel file": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "cannot be read as an .xlsx": workbook(data=[HEADER])[:300],
    "several sheets hold a history: 'a', 'b'": workbook(a=[HEADER], b=[HEADER]),
    "row 2: .*formula with no saved value": workbook(data=[HEADER, ["=3+3", "=1/2"]]),
    "row 2: the dose .*2026-05-09": workbook(data=[HEADER, [datetime.date(2026, 5, 9), 1]]),
    "row 3: the response .*True": workbook(data=[HEADER, [], [6, True], [6, 0.5]]),
}


@pytest.mark.parametrize("message", BAD)
def test_a_doubtful_file_gets_the_row_and_the_cause(read, message):
    with pytest.raises(ValueError, match=f"history: .*{message}"):
        read(BAD[message])


def test_options_settle_what_is_ambiguous(read):
    assert read("dose;response\n6;1.234\n", decimal=".") == [(6, 1.234)]
    assert read("dose\tresponse\n6\t1,234\n", decimal=",") == [(6, 1.234)]
    assert read(workbook(a=[HEADER], b=[HEADER, *PATIENTS]), sheet="b") == PATIENTS
    own = CLEAN.replace("dose,response", "Dosis,AGT  fall")
    assert read(own, dose_column="dosis", response_column="agt fall") == PATIENTS
