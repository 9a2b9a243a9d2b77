from compledger import Recovery as Recovery
