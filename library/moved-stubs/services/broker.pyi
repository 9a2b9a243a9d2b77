from compledger import BrokerError as BrokerError
