import json

from graph_files import saved

from ipregel.cli.info import main


def test_json(tmp_path, capsys):
    main([str(saved(tmp_path, "p sp 4 3\na 1 2 0.5\na 1 3 inf\na 2 3 1\n")), "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert facts.pop("bytes") > 0
    assert facts == {
        "vertices": 4,
        "edges": 3,
        "directed": True,
        "symmetric": False,
        "weighted": True,
        "weight_range": [0.5, None],
        "record_fields": None,
        "id_type": "integer",
        "id_range": [1, 4],
        "max_out_degree": 2,
        "max_in_degree": 2,
        "isolated_vertices": 1,
    }


def test_text_with_reading_options(tmp_path, capsys):
    path = saved(tmp_path, "x:y:km\nb:a:5\na:b:6\n")
    main([str(path), "-s", "--simple", "--delimiter", ":", "--columns", "x,y", "--no-weight"])
    lines = {" ".join(line.split()) for line in capsys.readouterr().out.splitlines()}
    assert {"edges 1", "directed no", "weighted no", "id range 'a' to 'b'"} <= lines
