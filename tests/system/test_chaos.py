from tests.conftest import needing_a_server
from tests.support import chaos


def test_one_of_each_fault_changes_no_answer():
    names = chaos.fault_names()
    with needing_a_server():
        result = chaos.run(seed=1, faults=len(names), policies=150)
    assert result["differences"] == []
    assert result["faults"] == dict.fromkeys(names, 1)
    assert result["invoices"] > 0
