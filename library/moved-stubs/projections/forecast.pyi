from compledger import Forecast as Forecast
