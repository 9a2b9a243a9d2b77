from compledger import LedgerException as LedgerException
