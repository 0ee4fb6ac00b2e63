import csv

import pytest

from dca_sim.report.document import Document, Table
from dca_sim.report.files import replacing, write_csv
from dca_sim.report.html import write_html
from dca_sim.report.plots import plot
from dca_sim.report.terminal import print_document, say
from tests.support import logged_server, metric, request, stub_of

HOSTILE = '=<script>[/bold]$\\x$ "\x1b[2J\nforged'


def test_users_text_stays_text_in_reports_tables_and_csv(tmp_path, capsys):
    picture = plot(HOSTILE, HOSTILE, lambda axes: axes.plot([1], label="$\\nonsense$"))
    table = Table(HOSTILE, [HOSTILE], [[HOSTILE]], HOSTILE)
    document = Document(HOSTILE, HOSTILE, [(HOSTILE,) * 3], [HOSTILE], [HOSTILE], [table, picture])
    write_html(tmp_path / "r.html", document)
    assert "<script" not in (tmp_path / "r.html").read_text()
    print_document(document)
    say(HOSTILE)
    for shown in capsys.readouterr():
        assert "[/bold]" in shown
        assert "\x1b[2J" not in shown
        assert "\nforged" not in shown
    write_csv(tmp_path / "r.csv", [[HOSTILE, -1.5]])
    with (tmp_path / "r.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'" + HOSTILE, "-1.5"]]


def test_users_text_stays_text_in_logs_and_labels():
    with logged_server("--log-frames") as server, stub_of(server) as stub:
        list(stub.ScheduleStream(request(name, cell_id=HOSTILE) for name in ("qqs", HOSTILE)))
        assert metric(server, "dca_cell_users", cell=HOSTILE) == 3
        log = server.log()
    assert log.count("forged") == 3
    assert "\nforged" not in log
    assert "\x1b" not in log


def test_an_output_file_is_written_whole_or_not_at_all(tmp_path):
    def interrupted():
        with replacing(tmp_path / "r") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "r").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
