import runpy
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[3] / "examples" / "observers"
PRINTED = {
    "berger_reis": "refused: impulse observability",
    "distances": "0.057337\ndistance to indistinguishability: 0.071821",
    "koenig_mammar": "[-33. -26. -22. -19. -18.]",
    "kumar_gupta": "H1 fails: rank 6, needs 7",
    "set_transition": "{1}: set-transition observability holds",
    "switched_observers": "MEMHO: the right mode 100%",
}


@pytest.mark.parametrize("name", PRINTED)
def test_an_example_prints_its_result_and_draws_it(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(FOLDER), *sys.path])
    runpy.run_path(str(FOLDER / f"{name}.py"))
    assert PRINTED[name] in capsys.readouterr().out
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
