import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from rlbridge.cli import main
from rlbridge.reproduce import findings, iosif
from rlbridge.reproduce.figures import figures
from rlbridge.simulate.studies import backends


def reproduce(*arguments):
    return CliRunner().invoke(main, ["reproduce", "--workers", "1", *arguments])


def report(*arguments):
    result = reproduce("--json", *arguments)
    return result.exit_code, json.loads(result.stdout)


def test_every_promised_table_is_listed():
    expected = [f"iosif-{n}" for n in ("II", "III", "IV", "V", "VI", "VII", "VIII")]
    expected += [f"dissertation-{n}" for n in (*range(6, 18), *range(24, 36))]
    expected += [f"kalema-{n}" for n in (1, 2, 3, 4, 6)] + ["jiang-2", "jiang-3"]
    assert reproduce("--list").stdout.split()[:-5] == expected
    assert reproduce("--list", "JIANG", "jiang-2").stdout.split() == ["jiang-2", "jiang-3"]


def test_an_unknown_table_is_bad_input():
    result = reproduce("kalema-5")
    assert result.exit_code == 2
    assert "Did you mean 'kalema-" in result.output


def test_the_lecture_agrees_but_for_three_known_cells():
    status, result = report("lecture")
    differing = [cell["printed"] for cell in result["cells"] if cell["verdict"] != "agrees"]
    assert (status, len(result["cells"]), differing) == (0, 180, ["0.92", "0.339", "-0.018"])
    assert "Xu" in result["sources"]["lecture"]


def test_a_difference_with_no_finding_fails_the_run(monkeypatch):
    monkeypatch.setattr(findings, "FINDINGS", ())
    result = reproduce("lecture-anova")
    assert result.exit_code == 1
    assert "FAILED: 1 beyond chance" in result.stdout


def test_a_table_of_each_paper_passes_quickly():
    status, result = report("--quick", "iosif-III", "dissertation-32", "kalema-4", "jiang-2")
    assert status == 0
    assert all(cell["ours"] is not None for cell in result["cells"])
    assert all(table["agree"] > table["cells"] / 2 for table in result["tables"])


def test_a_wrong_model_is_caught(monkeypatch):
    design = iosif.design
    monkeypatch.setattr(iosif, "design", lambda *setting: replace(design(*setting), sigma2=1.5))
    assert reproduce("--quick", "--replicates", "10", "dissertation-12").exit_code == 1


def test_a_checkpoint_spares_the_second_run(tmp_path, monkeypatch):
    arguments = "--quick", "--replicates", "10", "kalema-6", "--checkpoint", str(tmp_path)
    first = report(*arguments)
    monkeypatch.setattr(backends, "run_batch", pytest.fail)
    assert report(*arguments) == first


@pytest.mark.parametrize("finding", findings.FINDINGS, ids=lambda finding: finding.name)
def test_each_finding_covers_a_part_of_its_papers(finding):
    for paper in finding.papers:
        assert 0 < figures(paper).eval(finding.scope).mean() < 0.5
