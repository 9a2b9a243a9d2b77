"""The methods on the 132 workers' compensation insurers of the Casualty Actuarial Society's loss reserve database."""

import pandas as pd
import pytest

from compledger import Assumptions, read_triangle
from compledger.projections.reports.reserving.studies import make_study
from compledger.rules.reserving import ranges
from tests.support.triangles import analysis, published, quiet_chainladder, ultimates


def test_all_132_insurers_run_and_agree_with_chainladder_where_no_cell_is_zero():
    cells = pd.read_csv(published("clrd")).query("LOB == 'wkcomp'")
    cells.to_csv("insurers.csv", index=False)
    ours = {insurer: read_triangle("insurers.csv", where={"GRCODE": str(insurer)}) for insurer in set(cells["GRCODE"])}
    assert len(ours) == 132
    for of in ours.values():
        assert all(row["ultimate"].is_finite() for row in make_study(of, Assumptions(), with_ranges=False)["selected"])

    def insurers_whose(column, is_usable):
        """Those whose every cell is usable: as one triangle of chainladder's, and as ours in the same order."""
        kept = cells.groupby("GRCODE").filter(lambda rows: is_usable(rows[column]).all())
        assert kept["GRCODE"].nunique() > 50
        stacked = chainladder.Triangle(kept, "AccidentYear", "DevelopmentYear", [column], ["GRCODE"], cumulative=True)
        return stacked, [ours[insurer] for insurer in stacked.index["GRCODE"]]

    with quiet_chainladder() as chainladder:
        for method, column in (("paid-development", "CumPaidLoss"), ("incurred-development", "IncurLoss")):
            stacked, triangles = insurers_whose(column, lambda values: values != 0)
            for of, expected in zip(triangles, chainladder.Chainladder().fit(stacked).ultimate_.values, strict=True):
                assert ultimates(method, of) == pytest.approx(list(expected.ravel()), abs=0.011)

        stacked, triangles = insurers_whose("CumPaidLoss", lambda values: values > 0)
        developed = chainladder.Development(sigma_interpolation="mack").fit_transform(stacked)
        fitted = chainladder.MackChainladder().fit(developed)
        squares = fitted.total_process_risk_.values**2 + fitted.total_parameter_risk_.values**2
        errors_at_ultimate = squares[:, 0, 0, -1] ** 0.5
    compared = [(of, error) for of, error in zip(triangles, errors_at_ultimate, strict=True) if error > 0]
    assert len(compared) > 50
    for of, error in compared:
        assert ranges.mack(analysis(of)).total.standard_error == pytest.approx(100 * error)
