from compledger import Plan as Plan
