from compledger import Selection as Selection
