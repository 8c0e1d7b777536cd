"""From layers to a design, by the two commands."""

import runpy
import shlex
import subprocess
import sys

import pytest
from gis_support import assert_sound, imported
from outside import audit
from support import ROOT, SHARED, needs_shared

from pyomo_dhn import read_case, read_results
from pyomo_dhn.cli import main


def test_the_example_prints_commands_that_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "planner_layers.py"))
    importing, designing = (shlex.split(line)[1:] for line in capsys.readouterr().out.splitlines()[1:])
    assert main(importing) == 0
    printed = capsys.readouterr()
    assert "15 of 15 connected" in printed.out and "duplicate lines dropped" in printed.err
    assert main(designing) == 0
    assert read_results("village-design").consumers["id"][0] == "001"
    assert main(importing) == 2
    assert "already holds" in capsys.readouterr().err


def test_design_runs_without_the_buildings_out_of_reach(tmp_path):
    imported(buildings=[(100, 20), (100, 900), None]).write(tmp_path / "case")
    assert main(["design", str(tmp_path / "case"), "--out", str(tmp_path / "result")]) == 0
    assert read_results(tmp_path / "result").consumers["heat_kw"].tolist() == pytest.approx([20, 0, 0])


def test_gis_libraries_are_asked_for_only_when_needed():
    code = (
        "import sys; sys.modules.update(geopandas=None, shapely=None, pyogrio=None, pyproj=None)\n"
        "from pyomo_dhn.cli import main\n"
        "sys.exit(main('import gis --streets s --buildings b --plants p --load-column c --supply-c 80 "
        "--out o'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 2 and 'pip install "pyomo_dhn[gis]"' in done.stderr


def command(district, files, out, flags):
    paths = [str(SHARED / "data" / district / name) for name in files]
    layers = [
        word for pair in zip(["--streets", "--buildings", "--plants"], paths, strict=True) for word in pair
    ]
    return main(["import", "gis", *layers, "--out", str(out), "--supply-c", "85", *flags.split()])


def designed(folder, count, peak_kw, *flags):
    case = read_case(folder / "case")
    assert_sound(case)
    assert (case.consumers["peak_kw"] > 0).sum() == count
    assert case.consumers["peak_kw"].sum() == pytest.approx(peak_kw, rel=1e-3)
    assert main(["design", str(folder / "case"), "--out", str(folder / "result"), *flags]) == 0
    assert audit.judge(folder / "case", folder / "result") == []
    results = read_results(folder / "result")
    ends = results.arcs.dropna(subset="pipe")[["from_node", "to_node"]].stack().value_counts()
    assert (ends[case.consumers["node"]] == 1).all()
    return results.summary


@needs_shared
@pytest.mark.slow
def test_village(tmp_path):
    files = ["roads.gpkg", "sinks.gpkg", "source.gpkg"]
    assert command("topotherm-village", files, tmp_path / "case", "--load-column ts_0") == 0
    assert designed(tmp_path, 200, 2560)["built_length_m"] <= 8132


@needs_shared
def test_bad_muskau(tmp_path, capsys):
    files, flags = ["Straßen.geojson", "HAST.geojson", "Erzeugeranlagen.geojson"], "--load-column Wärmebedarf"
    assert command("bad-muskau", files, tmp_path / "case", flags) == 2
    assert "--load-unit kWh" in capsys.readouterr().err
    flags += " --load-unit kWh --full-load-hours 2000"
    flags += " --design-supply-column VLT_max --design-return-column RLT_max"
    assert command("bad-muskau", files, tmp_path / "case", flags) == 0
    designed(tmp_path, 66, 11.675e6 / 2000, "--time-limit", "2")
