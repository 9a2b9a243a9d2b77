from compledger import Impact as Impact
from compledger import LossRatio as LossRatio
