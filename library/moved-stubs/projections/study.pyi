from compledger import Backtest as Backtest
from compledger import Exhibit as Exhibit
from compledger import Study as Study
