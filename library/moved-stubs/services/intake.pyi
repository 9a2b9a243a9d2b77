from compledger import Intake as Intake
from compledger import Refusal as Refusal
