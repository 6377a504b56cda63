import pytest
from standing_ranks import Ranks


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    """`ranks(5)` gives five standing ranks, which the tests of a module share."""
    teams = {}

    def team(size):
        if size not in teams:
            teams[size] = Ranks(size, tmp_path_factory.mktemp("ranks"))
        return teams[size]

    yield team
    for each in teams.values():
        each.close()
