from compledger import Candidate as Candidate
from compledger import RosterCheck as RosterCheck
