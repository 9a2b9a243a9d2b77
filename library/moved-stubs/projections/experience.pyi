from compledger import Policy as Policy
