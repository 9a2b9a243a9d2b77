from compledger import KafkaAccount as KafkaAccount
from compledger import Verification as Verification
