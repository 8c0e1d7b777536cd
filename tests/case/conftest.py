import pytest

SMALL_CASE = {
    "nodes.csv": "id,x,y\n007,0,0\nNA,30,40\nMühle,30,140.5\n",
    "arcs.csv": "id,from_node,to_node,length_m,postcode\na1,007,NA,,01234\na2,NA,Mühle,120.5,\n",
    "consumers.csv": "id,node,peak_kw,design_supply_c\nc1,Mühle,250,65\nc2,NA,0,\n",
    "producers.csv": "id,node,supply_c\nboiler,007,75\n",
    "pipes.csv": "name,inner_diameter_m,cost_per_m\nbig,0.1,1100\nsmall,0.05,800\n",
    "case.toml": 'name = "small"\n\n[ground]\nambient_c = 5\n',
}


@pytest.fixture
def case_folder(tmp_path):
    """Makes a small case folder. A keyword replaces the file of that stem, and None leaves it out."""

    def make(**changes):
        folder = tmp_path / "case"
        folder.mkdir()
        for name, content in SMALL_CASE.items():
            content = changes.get(name.split(".")[0], content)
            if content is not None:
                (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder

    return make
