from compledger import Move as Move
