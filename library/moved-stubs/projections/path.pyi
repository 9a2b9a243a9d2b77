from compledger import PathPoint as PathPoint
