from compledger import Publisher as Publisher
