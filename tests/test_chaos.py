from tests import chaos
from tests.conftest import needing_a_server


def test_one_of_each_fault_changes_no_answer():
    with needing_a_server():
        result = chaos.run(seed=1, faults=len(chaos.FAULTS), policies=150)
    assert result["differences"] == []
    assert result["faults"].keys() >= set(chaos.FAULTS)
    assert result["invoices"] > 0
