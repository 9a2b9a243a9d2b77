from compledger import Freshness as Freshness
from compledger import PartitionLag as PartitionLag
from compledger import Status as Status
