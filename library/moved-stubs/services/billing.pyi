from compledger import BillingRun as BillingRun
