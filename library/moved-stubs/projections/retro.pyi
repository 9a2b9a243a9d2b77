from compledger import Evaluation as Evaluation
from compledger import Share as Share
